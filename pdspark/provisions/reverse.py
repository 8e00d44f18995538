"""Losses on new defaults under any path of Z, and the path at which they reach an amount."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from pdspark.errors import PdsparkError
from pdspark.plain_text import rounded
from pdspark.provisions.factor import cyclical_lgd
from pdspark.provisions.outlook import Outlook

LGDS = np.linspace(0, 1, 101)
"""An exposure is split between the two nearest, which is exact unless LGD follows the cycle."""


def nearest_lgds(lgd: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Places each LGD between two of `LGDS`: the lower one's position, and the upper one's share."""
    lower = np.minimum(lgd * (len(LGDS) - 1), len(LGDS) - 2).astype(int)
    return lower, lgd * (len(LGDS) - 1) - lower


def by_grade_and_lgd(position: np.ndarray, lgd: np.ndarray, exposure: np.ndarray, grades: int) -> np.ndarray:
    """The exposure summed into K x LGDS."""
    (lower, share), sums = nearest_lgds(lgd), np.zeros((grades, len(LGDS)))
    np.add.at(sums, (position, lower), exposure * (1 - share))
    np.add.at(sums, (position, lower + 1), exposure * share)
    return sums


def default_losses(book: np.ndarray, outlook: Outlook, z: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Each year's loss on a static book of K x LGDS exposures; for a stack of books, years x books."""
    losses = []
    for mean, spread in zip(z, variance, strict=True):
        matrix = outlook.first_year(mean, spread)
        rate, lgd = matrix[:, -1:], LGDS
        if outlook.frye_jacobs:
            lgd = cyclical_lgd(rate, outlook.pds[:, None], LGDS, outlook.rho, spread)
        losses.append((book * rate * lgd).sum(axis=(-2, -1)))
        book = matrix[:, :-1].T @ book
    return np.array(losses)


class Reverse(NamedTuple):
    """The path of Z that a reverse stress test found, and its losses."""

    z: np.ndarray
    losses: np.ndarray
    """Year by year."""


def reverse_stress(sums: pd.DataFrame, outlook: Outlook, loss: float, shape: Sequence[float]) -> Reverse:
    """The multiple of `shape` at which losses on new defaults reach `loss`. `sums` are `Sums.book`'s rows."""
    grade, lgd, exposure = (sums[name].to_numpy() for name in ("grade", "lgd", "exposure"))
    book, path = by_grade_and_lgd(grade - 1, lgd, exposure, outlook.grades), np.array(shape, dtype=float)
    if not ((path <= 0).all() and path.any()):
        raise PdsparkError("The shape of a reverse stress needs a Z below 0, and none above.")

    def losses(multiple: float) -> np.ndarray:
        return default_losses(book, outlook, multiple * path, np.zeros(len(path)))

    reach = 6 / np.sqrt(outlook.rho) / -path.min()  # Nearly all default there, or nearly none.
    least, most = losses(-reach).sum(), losses(reach).sum()
    if not least < loss < most:
        raise PdsparkError(
            f"No path of Z gives a loss of {rounded(loss)}: this book's losses lie between "
            f"{rounded(least)} and {rounded(most)}. Change provisions.stress.loss."
        )
    multiple = brentq(lambda x: losses(x).sum() - loss, -reach, reach, xtol=1e-12)
    return Reverse(multiple * path, losses(multiple))
