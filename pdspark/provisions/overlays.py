"""Overlays: amounts and factors that management puts on top of the model's allowance.

Each is worked out on the model's figure and they add up, so their order does not matter.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdspark.plain_text import rounded

BASES = ("facilities", "exposure", "ecl_model", "ecl_with_room")
_LOW_FACTOR, _HIGH_FACTOR, _SMALL_SHARE = 0.5, 3, 1e-4


@dataclass(frozen=True)
class Overlay:
    """One row of the file of overlays. It has an amount or a factor."""

    bank_id: str
    name: str
    condition: str
    amount: float | None
    factor: float | None
    reason: str
    approver: str
    start: date
    expiry: date


class Matches(NamedTuple):
    """A batch of facilities, and the overlays whose conditions each meets."""

    ecl_model: np.ndarray
    exposure: np.ndarray
    meets: np.ndarray
    """Facilities x overlays."""


def base_sums(batch: Matches) -> pd.DataFrame:
    """The `BASES` of each overlay's facilities, a row per overlay. Batches add up."""
    row, number = np.nonzero(batch.meets)
    values = (np.ones(len(batch.exposure)), batch.exposure, batch.ecl_model, _with_room(batch))
    count = batch.meets.shape[1]
    return pd.DataFrame({n: np.bincount(number, v[row], count) for n, v in zip(BASES, values, strict=True)})


def _with_room(batch: Matches) -> np.ndarray:
    """The model's allowance, but 0 for a facility that is provided for in full."""
    return batch.ecl_model * (batch.ecl_model < batch.exposure * (1 - 1e-9))


def rates(overlays: Sequence[Overlay], bases: pd.DataFrame) -> np.ndarray:
    """What each overlay adds for one unit of ecl_model, of ecl_with_room and of exposure, as overlays x 3.

    `bases` are the `base_sums` of the whole bank.
    """
    found = np.zeros((len(overlays), 3))
    for rate, overlay, base in zip(found, overlays, bases.itertuples(), strict=True):
        if overlay.factor is not None:
            rate[0] = overlay.factor - 1
        elif overlay.amount is not None and overlay.amount < 0 < base.ecl_model:
            rate[0] = overlay.amount / base.ecl_model
        elif base.ecl_with_room > 0:
            rate[1] = overlay.amount / base.ecl_with_room
        elif base.exposure > 0:
            rate[2] = overlay.amount / base.exposure
    return found


def adjust(batch: Matches, by_overlay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns each facility's final allowance, and each overlay's effect. `by_overlay` are the `rates`.

    An allowance stays between 0 and the exposure. The overlays that push it past a bound share the cut.
    """
    row, number = np.nonzero(batch.meets)
    units = np.column_stack([batch.ecl_model, _with_room(batch), batch.exposure])
    wanted = (units[row] * by_overlay[number]).sum(axis=1)
    unbounded = batch.ecl_model + np.bincount(row, wanted, len(units))
    final = np.clip(unbounded, 0, np.maximum(batch.exposure, batch.ecl_model))
    cut = unbounded - final
    pushing = wanted * (wanted * cut[row] > 0)
    pushed = np.bincount(row, pushing, len(units))
    applied = wanted - pushing * (cut / np.where(pushed == 0, 1, pushed))[row]
    return final, np.bincount(number, applied, len(by_overlay))


def doubts(
    overlay: Overlay, facilities: int, ecl_model: float, effect: float
) -> Iterator[tuple[str, str, str]]:
    """Yields the code, the message and the cure of each doubt about an overlay, given its sums."""
    name, amount, factor = f"The overlay {overlay.name}", overlay.amount, overlay.factor
    if not facilities:
        cure = "Check its condition, and the case and spelling of the values in it; or let it expire."
        yield "overlay_unmatched", f"{name} has no effect, as no facility meets its condition.", cure
        return
    if factor is not None and not _LOW_FACTOR < factor <= _HIGH_FACTOR:
        message = f"{name} multiplies an allowance of {rounded(ecl_model)} by {factor:g}."
        yield "overlay_size", message, "Write the factor as 1.1 for 10 % more, and as 0.9 for 10 % less."
    if amount and abs(amount) < _SMALL_SHARE * ecl_model:
        message = f"{name} adds {amount:,g} to an allowance of {rounded(ecl_model)}."
        yield (
            "overlay_size",
            message,
            "Write the amount in the exposures' unit, not in thousands or millions.",
        )
    wanted = (amount or 0.0) if factor is None else (factor - 1) * ecl_model
    # A factor on a loan that is nearly provided for in full has simply less to add.
    if abs(wanted - effect) >= 0.5 and (factor is None or factor < 1):
        message = (
            f"{name} asks for {wanted:,.0f} and has an effect of {effect:,.0f}, as no facility's allowance "
            f"can {'fall below 0' if wanted < 0 else 'exceed its exposure'}."
        )
        cure = "Make it smaller, or let its condition choose facilities that can take it."
        yield "overlay_bounds", message, cure
