"""The scale that passes most z-tests over all periods at once, by dynamic programming."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtr

from pdspark.config.rating import Rating
from pdspark.rating.cohorts import Cohorts, ratio, two_proportion_z
from pdspark.rating.smoothing import expected_defaults

CANDIDATES = 80
# Periods x triples of cuts scored at most, which keeps long monthly histories to about a second.
_MOST_TESTS = 12e6
# Per unit of share above the cap. It outweighs any gain in tests, so the cap gives way only where it must.
_CAP_PENALTY = 1e9
# An inversion costs as much as this many failed tests. Without it, a small bank's scale gives up one pair
# altogether to help the next.
_INVERSION_COST = 10
USUAL_SHARE, _WIDEST_SHARE = 0.35, 0.5
# In failed tests per unit of share beyond the usual. Where the safer half of a book is all alike, a firm cap
# would cut it into two grades that change places from year to year.
_STRETCH_COST = 1
# The final model must give a grade at least this part of the rows that the fold models gave it.
_LEAST_REACHED = 0.2
_Z_REACH, _Z_STEPS = 9, 1024


def optimal_starts(
    bins: Cohorts, places: np.ndarray, rating: Rating, horizon_months: int, final: np.ndarray | None = None
) -> np.ndarray:
    """The first bin of each grade.

    By bin, `places` is a linear function of the score's log-odds, and `final` the final model's weight.
    """
    candidates, rows = _candidates(bins), bins.obligors.sum(axis=0)
    pieces = bins.merged(candidates)
    middles = np.add.reduceat(rows * places, candidates) / np.add.reduceat(rows, candidates)
    pieces = replace(pieces, defaults=expected_defaults(pieces, middles, horizon_months))
    single = _grade_gains(pieces, rating, None if final is None else np.add.reduceat(final, candidates))
    return candidates[_best_path(single, _pair_gains(pieces, single, rating), rating)]


def share_cap(rating: Rating) -> float:
    """The largest share of rows that one grade may hold."""
    return rating.max_share or _WIDEST_SHARE


def _candidates(bins: Cohorts) -> np.ndarray:
    """Bins at which a grade may start: evenly spaced in borrowers and defaults together."""
    periods, width = bins.obligors.shape
    wanted = int(np.clip((6 * _MOST_TESTS / periods) ** (1 / 3), 32, CANDIDATES))
    if width <= wanted:
        return np.arange(width)
    weight, defaults = bins.weight.sum(axis=0), bins.defaults.sum(axis=0)
    mass = np.cumsum(ratio(weight, weight.sum(), 0) + 2 * ratio(defaults, defaults.sum(), 0))
    ends = np.searchsorted(mass, mass[-1] * np.arange(1, wanted) / wanted)
    # A bin of tied scores that spans several steps may start a grade as well as end one.
    heavy = ends[1:][np.diff(ends) == 0]
    return np.unique(np.minimum(np.concatenate([[0], ends + 1, heavy]), width - 1))


def _spans(values: np.ndarray) -> np.ndarray:
    """The sums of all runs of pieces: [i, j] is that of pieces i to j - 1."""
    sums = np.append(0, values.cumsum())
    return sums - sums[:, None]


def _grade_gains(pieces: Cohorts, rating: Rating, final: np.ndarray | None) -> np.ndarray:
    """What a grade of pieces [i, j) adds to the objective."""
    weight = pieces.weight.sum(axis=0)
    share = _spans(weight) / weight.sum()
    cost = _CAP_PENALTY * np.maximum(share - share_cap(rating) - 1e-12, 0)
    if rating.max_share is None:
        cost += _STRETCH_COST * np.maximum(share - USUAL_SHARE, 0)
    reached = final is None or _spans(final) / final.sum() >= _LEAST_REACHED * share
    return np.where((share > 0) & reached, -cost, -np.inf)


def _pair_gains(pieces: Cohorts, single: np.ndarray, rating: Rating) -> np.ndarray:
    """What a grade of pieces [j, k) adds next to one of [i, j): [i, j, k]."""
    sums, size = pieces.map(lambda x: np.pad(x.cumsum(axis=1), ((0, 0), (1, 0)))), len(single)
    rate = ratio(_spans(pieces.weighted_defaults.sum(axis=0)), _spans(pieces.weight.sum(axis=0)))
    pair = np.full((size, size, size), -np.inf)
    n, d, period_weights = sums.obligors, sums.defaults, pieces.period_weights
    for j in range(1, size - 1):
        z = two_proportion_z(
            (n[:, [j]] - n[:, :j])[:, :, None],
            (d[:, [j]] - d[:, :j])[:, :, None],
            (n[:, j + 1 :] - n[:, [j]])[:, None],
            (d[:, j + 1 :] - d[:, [j]])[:, None],
        )
        # z grows with the root of the default count, and has unit variance when drawn again.
        z[np.isnan(z)] = 0
        worth = _pair_score(z * np.sqrt(rating.default_rate_stress), rating.z_critical)
        gain = np.tensordot(period_weights / period_weights.sum(), worth, 1) - rating.robustness
        rising = rate[:j, j, None] * (1 + 1e-12) < rate[j, j + 1 :]
        pair[:j, j, j + 1 :] = np.where(rising, gain + single[j, j + 1 :], -np.inf)
    return pair


@cache
def _pair_score_table(critical: float) -> tuple[np.ndarray, np.ndarray]:
    z = np.arange(-_Z_REACH * _Z_STEPS, (_Z_REACH + abs(critical)) * _Z_STEPS) / _Z_STEPS
    worth = ndtr(z - critical) - _INVERSION_COST * ndtr(-z)
    return worth, np.diff(worth, append=worth[-1])


def _pair_score(z: np.ndarray, critical: float) -> np.ndarray:
    """What a pair of grades with this z adds: its chance to pass, less the expected cost of inversion.

    It is interpolated to seven digits, for speed.
    """
    worth, rise = _pair_score_table(critical)
    place = np.clip((z + _Z_REACH) * _Z_STEPS, 0, len(worth) - 1)
    step = place.astype(np.intp)
    return worth.take(step) + (place - step) * rise.take(step)


def _best_path(single: np.ndarray, pair: np.ndarray, rating: Rating) -> list[int]:
    """The first piece of each grade in the best scale, by dynamic programming over the last two cuts.

    If `min_grades` grades cannot have strictly rising default rates, it takes as many as can.
    """
    # By the number of grades so far, the best objective that ends in a grade of pieces [i, j).
    best = np.full((rating.max_grades, *single.shape), -np.inf)
    best[0, 0] = single[0]
    for j in range(1, len(single) - 1):
        best[1:, j, j + 1 :] = (best[:-1, :j, j, None] + pair[:j, j, j + 1 :]).max(axis=1)
    endings = best[:, :, -1]

    values = np.max(endings, axis=1)
    fewest = min(rating.min_grades, int(np.flatnonzero(values > -np.inf)[-1]) + 1)
    grades = fewest + int(values[fewest - 1 :].argmax())
    path = [len(single) - 1, int(endings[grades - 1].argmax())]
    for before in best[: grades - 1][::-1]:
        path.append(int((before[:, path[-1]] + pair[:, path[-1], path[-2]]).argmax()))
    return path[:0:-1]
