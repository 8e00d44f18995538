"""How scales hold out of time, on registers that owe nothing to pdspark's simulator. Needs no Spark.

Each has the French study's six banks: five years of quarters to build on, a year's gap, and a year of tests.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from pdspark.config.rating import Rating
from pdspark.rating.build import build_system, count_scores
from pdspark.rating.cohorts import Cohorts, two_proportion_z
from pdspark.rating.system import RatingSystem

if TYPE_CHECKING:
    from benchmarks.bench import Bench, Figures

# Borrowers a quarter: the study's 5.8 million rows over 30 quarters, shared like its firms.
BANKS = (28_900, 42_800, 33_800, 9_600, 30_600, 49_200)
QUARTERS, TRAIN, TEST = 28, slice(0, 20), slice(24, 28)
DATES = pd.date_range("2009-01-01", periods=QUARTERS, freq="QE").to_numpy()
YEARS = QUARTERS // 4
REDRAWS = 200
Generator = Callable[[np.random.Generator, int], tuple[np.ndarray, np.ndarray]]
"""Gives years x borrowers of scores, and of true PDs."""


def _lasting(rng: np.random.Generator, size: int, persistence: float = 0.8) -> np.ndarray:
    values = rng.normal(size=(YEARS, size))
    for year in range(1, YEARS):
        values[year] = persistence * values[year - 1] + np.sqrt(1 - persistence**2) * values[year]
    return values


def _at_rate(log_odds: np.ndarray, rate: float) -> np.ndarray:
    for _ in range(8):
        log_odds = log_odds + np.log(rate / expit(log_odds).mean())
    return expit(log_odds)


def _logistic(spread: float) -> Generator:
    def draw(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
        seen = spread * _lasting(rng, size)
        return _at_rate(seen, 0.015), _at_rate(seen + 0.5 * _lasting(rng, size), 0.015)

    return draw


def structural(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A distance to default in probits, under a cycle that may go either way."""
    distance = ndtri(0.015) * np.hypot(1, 0.65) + 0.65 * _lasting(rng, size)
    return ndtr(distance), ndtr(distance + 0.1 * _lasting(rng, 1, 0.5))


def distress(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """One firm in twelve is in distress, and a tenth of defaults strike at random, unknown to the score."""
    seen = 1.1 * _lasting(rng, size) + 2.5 * (_lasting(rng, size) > 1.4)
    return _at_rate(seen, 0.015), 0.0015 + _at_rate(seen, 0.0135)


def ageing(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The score loses power each year, while the default rate falls from 2 % to 1 %."""
    seen, kept = _lasting(rng, size), np.linspace(1, 0.88, YEARS)[:, None]
    truth = 1.9 * (kept * seen + np.sqrt(1 - kept**2) * _lasting(rng, size))
    return _at_rate(1.8 * seen, 0.016), _at_rate(truth, 0.015) * np.linspace(4 / 3, 2 / 3, YEARS)[:, None]


def quintiles(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """A score of three ratios in five bins each, so at most 125 values."""
    ratios = np.stack([_lasting(rng, size) for _ in range(3)])
    binned, slopes = ndtri((np.floor(5 * ndtr(ratios)).clip(0, 4) + 0.5) / 5), np.array([1.3, 1.0, 0.7])
    return _at_rate(np.tensordot(slopes, binned, 1), 0.015), _at_rate(np.tensordot(slopes, ratios, 1), 0.015)


def thresholds(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Risk rises only once a ratio passes a threshold, so the safer half is alike, and ranked by noise."""
    risk = 1.9 * np.maximum(_lasting(rng, size) - 0.4, 0) + 1.6 * np.maximum(_lasting(rng, size) - 0.7, 0)
    return _at_rate(risk + 0.3 * _lasting(rng, size), 0.015), _at_rate(risk, 0.015)


GENERATORS: dict[str, Generator] = {
    "logistic": _logistic(1.75),
    "structural": structural,
    "distress": distress,
    "ageing": ageing,
    "quintiles": quintiles,
    "thresholds": thresholds,
    "strong": _logistic(2.4),
    "weak": _logistic(1.15),
}


@dataclass
class Bank:
    train: pd.DataFrame
    test: pd.DataFrame
    expected: pd.DataFrame
    """The test counts, with the sum of true PDs for defaults."""


def draw_bank(generator: Generator, size: int, seed: int) -> Bank:
    """A default shows in the flags of up to four quarters. A new borrower then takes the place."""
    rng = np.random.default_rng([seed, size])
    score, truth = (np.repeat(values, 4, axis=0) for values in generator(rng, size))
    hazard = 1 - (1 - np.concatenate([truth, truth[-3:]]).clip(0, 1)) ** 0.25
    ahead = np.lib.stride_tricks.sliding_window_view
    flag = ahead(rng.random(hazard.shape) < hazard, 4, axis=0).sum(axis=-1) > 0
    chance = 1 - ahead(1 - hazard, 4, axis=0).prod(axis=-1)

    def counts(part: slice, weight: np.ndarray | None = None) -> pd.DataFrame:
        return count_scores(score[part].ravel(), flag[part].ravel(), np.repeat(DATES[part], size), weight)

    test, sums = counts(TEST), counts(TEST, chance[TEST].ravel())["weight"]
    return Bank(counts(TRAIN), test, test.assign(defaults=sums, weighted_defaults=sums))


def _auc(counts: pd.DataFrame) -> float:
    bins, position = np.unique(counts["bin"], return_inverse=True)
    return float(Cohorts.tally(counts, position, len(bins)).auc()[0].mean())


def judge(system: RatingSystem, bank: Bank) -> dict[str, float]:
    """One test year is too noisy to tell 0.5 % from 1 %, so its defaults are also drawn again many times."""
    drawn, expected = system.grade_counts(bank.test), system.grade_counts(bank.expected)
    n = expected.obligors
    d = np.random.default_rng(0).binomial(n.astype(int), np.nan_to_num(expected.rates), (REDRAWS, *n.shape))
    z = two_proportion_z(n[:, :-1], d[..., :-1], n[:, 1:], d[..., 1:])
    return {
        "grades": system.grades,
        "inverted": (z < 0).mean(),
        "alike": 1 - (z > 1.64485).mean(),
        "inverted_as_drawn": drawn.inverted.mean(),
        "alike_as_drawn": 1 - (drawn.adjacent_z > 1.64485).mean(),
        "largest_share": system.initial_shares.max(),
        "auc": _auc(bank.expected),
        "auc_lost": _auc(bank.expected) - expected.auc()[0].mean(),
    }


def measure(seeds: Iterable[int], settings: dict[str, Rating]) -> pd.DataFrame:
    found = []
    for seed in seeds:
        for name, generator in GENERATORS.items():
            for size in BANKS:
                bank, keys = draw_bank(generator, size, seed), {"generator": name, "size": size}
                for label, rating in settings.items():
                    found.append(keys | {"scale": label} | judge(build_system(bank.train, rating), bank))
    return pd.DataFrame(found)


def other_registers(bench: Bench) -> Figures:
    settings = {"optimal": Rating(), "heuristic": Rating(method="heuristic")}
    means = measure(range(100, 103), settings).drop(columns="size").groupby(["scale", "generator"]).mean()
    return {" on ".join(key): row for key, row in means.round(4).to_dict("index").items()}
