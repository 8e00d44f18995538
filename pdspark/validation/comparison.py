"""Tests of challengers against the benchmark and each other, with the borrower as the unit of sampling."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas
from numpy.typing import ArrayLike
from scipy.special import stdtr, stdtrit

from pdspark.config.evaluation import Evaluation
from pdspark.errors import PdsparkError
from pdspark.validation import snooping
from pdspark.validation.calibration import at_horizon, log_losses, squared_errors
from pdspark.validation.discrimination import area_under_roc, auc_influence, degrees_of_freedom
from pdspark.validation.evaluation import require
from pdspark.validation.measures import counts
from pdspark.validation.ranking import Ranking, as_flags, as_numbers, as_obligors, as_pds, as_weights, rank
from pdspark.validation.shifts import pd_shifts

ALL_MODELS = "(all)"
_LOSSES = {"brier": squared_errors, "log_loss": log_losses}
# Below this a difference between two models is rounding, and its ratio to another such means nothing.
_NEGLIGIBLE = 1e-12
_COLUMNS = [
    *("model", "horizon", "test", "metric", "benchmark", "best_model", "observations", "obligors"),
    *("defaults", "model_value", "benchmark_value", "improvement", "improvement_low", "improvement_high"),
    *("statistic", "p_value"),
]
_PAIR_COLUMNS = [
    *("model", "other_model", "horizon", "test", "metric", "observations", "obligors", "defaults"),
    *("improvement", "improvement_low", "improvement_high", "statistic", "p_value", "p_value_holm"),
]


class _Estimate(NamedTuple):
    value: float
    influence: np.ndarray
    """Each borrower's part in the value's sampling error; the variance is the sum of their squares."""


def compare_auc(
    target: ArrayLike,
    pd: ArrayLike,
    benchmark_pd: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    obligor: ArrayLike | None = None,
    confidence: float = 0.95,
) -> dict[str, float]:
    """DeLong's two-sided test of two AUCs on the same rows, named as in the `comparisons` table.

    Pass `obligor` where borrowers have several rows, or the test rejects far too often.
    """
    if not 0 < confidence < 1:
        raise PdsparkError("confidence is a fraction: pass 0.95 for 95 %.")
    flag = as_flags(target, "target")
    weights = as_weights(weight, len(flag))
    borrower = pandas.factorize(as_obligors(obligor, len(flag)))[0]
    own = rank(flag, as_numbers(pd, "pd", len(flag)), weights, borrower)
    other = rank(flag, as_numbers(benchmark_pd, "benchmark_pd", len(flag)), weights, borrower)
    if degrees_of_freedom(own) < 1:
        raise PdsparkError(
            "Comparing AUCs takes two borrowers that defaulted and two that did not; pass more."
        )
    return _paired_test("auc", _auc(own), _auc(other), degrees_of_freedom(own), confidence)


def compare(
    rows: pandas.DataFrame,
    pds: Mapping[str, ArrayLike],
    benchmark: str,
    evaluation: Evaluation,
    seed: int,
    horizon_months: int | None = None,
) -> dict[str, pandas.DataFrame]:
    """`comparisons`, `pairwise_tests` and `pd_shifts` for one bank and held-out sample.

    All rest on the rows that every model scored.
    `rows` has obligor, weight, default_flag and, with a second horizon, second_flag. Without
    `horizon_months`, the horizon of the PDs, only AUCs are compared at the second horizon.
    The result is empty without the benchmark's PDs, without a challenger, or with too few defaults.
    """
    require(rows, evaluation, [])
    scores = {model: as_pds(pds[model], f"The PD of {model}", len(rows)) for model in sorted(pds)}
    scores = {model: pd for model, pd in scores.items() if not np.isnan(pd).all()}
    if benchmark not in scores or len(scores) < 2:
        return {}
    weight, obligor = as_weights(rows["weight"], len(rows)), as_obligors(rows["obligor"], len(rows))
    scored = np.logical_and.reduce([weight > 0, *(~np.isnan(pd) for pd in scores.values())])
    horizons: list[tuple[str, str, float | None]] = [("main", "default_flag", 1.0)]
    if months := evaluation.second_horizon_months:
        horizons.append(("second", "second_flag", months / horizon_months if horizon_months else None))

    found: list[dict[str, Any]] = []
    pairs: list[dict[str, Any]] = []
    tables = {}
    for horizon, column, ratio in horizons:
        flag = as_flags(rows[column], column)
        kept = np.flatnonzero(scored & ~np.isnan(flag))
        if not len(kept):
            continue
        # Numbered in the order of their ids, so that the bootstrap does not depend on the order of rows.
        borrower = pandas.factorize(obligor[kept], sort=True)[0]
        estimates = {}
        for model, pd in scores.items():
            ranking = rank(flag[kept], pd[kept], weight[kept], borrower)
            if degrees_of_freedom(ranking) + 1 < evaluation.min_defaults:
                break
            estimates[model] = {"auc": _auc(ranking)} | (_mean_losses(ranking, ratio) if ratio else {})
        else:
            shared, freedom = {"horizon": horizon, **counts(ranking)}, degrees_of_freedom(ranking)
            tests = _tests(estimates, benchmark, freedom, evaluation, seed)
            found += [shared | {"benchmark": benchmark} | test for test in tests]
            pairs += [shared | test for test in _pair_tests(estimates, freedom, evaluation.confidence)]
            if horizon == "main":
                on_kept = {model: pd[kept] for model, pd in scores.items()}
                tables["pd_shifts"] = pd_shifts(flag[kept], weight[kept], on_kept, benchmark)
    if found:
        tables["comparisons"] = pandas.DataFrame(found, columns=_COLUMNS)
        tables["pairwise_tests"] = pandas.DataFrame(pairs, columns=_PAIR_COLUMNS)
    return tables


def _auc(ranking: Ranking) -> _Estimate:
    auc = area_under_roc(ranking)
    return _Estimate(auc, np.bincount(ranking.obligor, auc_influence(ranking, auc)))


def _mean_losses(ranking: Ranking, horizon_ratio: float) -> dict[str, _Estimate]:
    pd = ranking.pd if horizon_ratio == 1 else at_horizon(ranking.pd, horizon_ratio)
    scale = np.sqrt(ranking.borrowers / (ranking.borrowers - 1)) / ranking.total
    estimates = {}
    for metric, loss_of in _LOSSES.items():
        loss = loss_of(ranking.flag, pd)
        mean = float(ranking.weight @ loss) / ranking.total
        estimates[metric] = _Estimate(
            mean, np.bincount(ranking.obligor, ranking.weight * (loss - mean)) * scale
        )
    return estimates


def _gain(metric: str, challenger: _Estimate, benchmark: _Estimate) -> _Estimate:
    better, worse = (benchmark, challenger) if metric in _LOSSES else (challenger, benchmark)
    return _Estimate(better.value - worse.value, better.influence - worse.influence)


def _paired_test(
    metric: str, challenger: _Estimate, benchmark: _Estimate, freedom: int, confidence: float
) -> dict[str, float]:
    gain = _gain(metric, challenger, benchmark)
    error = float(np.linalg.norm(gain.influence))
    figures = {"model_value": challenger.value, "benchmark_value": benchmark.value, "improvement": gain.value}
    if error < _NEGLIGIBLE:
        return figures | ({"statistic": 0.0, "p_value": 1.0} if abs(gain.value) < _NEGLIGIBLE else {})
    reach = float(stdtrit(freedom, (1 + confidence) / 2)) * error
    return figures | {
        "improvement_low": gain.value - reach,
        "improvement_high": gain.value + reach,
        "statistic": gain.value / error,
        "p_value": float(2 * stdtr(freedom, -abs(gain.value) / error)),
    }


def _test_of(metric: str) -> str:
    return "diebold_mariano" if metric in _LOSSES else "delong"


def _pair_tests(
    estimates: dict[str, dict[str, _Estimate]], freedom: int, confidence: float
) -> Iterator[dict[str, Any]]:
    """Each pair both ways round. It counts once among the tests that Holm's p-value allows for."""
    for metric in next(iter(estimates.values())):
        pairs = list(combinations(estimates, 2))
        tests = {
            (model, other): _paired_test(
                metric, estimates[model][metric], estimates[other][metric], freedom, confidence
            )
            for pair in pairs
            for model, other in (pair, pair[::-1])
        }
        p_values = np.array([tests[pair].get("p_value", np.nan) for pair in pairs])
        for pair, adjusted in zip(pairs, _holm(p_values), strict=True):
            for model, other in (pair, pair[::-1]):
                key = {"model": model, "other_model": other, "test": _test_of(metric), "metric": metric}
                yield key | tests[model, other] | {"p_value_holm": adjusted}


def _holm(p_values: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _tests(
    estimates: dict[str, dict[str, _Estimate]],
    benchmark: str,
    freedom: int,
    evaluation: Evaluation,
    seed: int,
) -> Iterator[dict[str, Any]]:
    challengers = [model for model in estimates if model != benchmark]
    for metric, reference in estimates[benchmark].items():
        gains = {}
        for model in challengers:
            figures = _paired_test(
                metric, estimates[model][metric], reference, freedom, evaluation.confidence
            )
            yield {"model": model, "test": _test_of(metric), "metric": metric, **figures}
            # A challenger that equals the benchmark has no variance to resample or to divide by.
            if "improvement_low" in figures:
                gains[model] = _gain(metric, estimates[model][metric], reference)
        if not gains:
            continue
        improvement = np.array([gain.value for gain in gains.values()])
        influence = np.column_stack([gain.influence for gain in gains.values()])
        errors = snooping.resampled_errors(influence, evaluation.bootstrap_draws, np.random.default_rng(seed))
        standard_error = np.linalg.norm(influence, axis=0)
        results = {
            "reality_check": snooping.reality_check(improvement, errors),
            "spa": snooping.superior_predictive_ability(improvement, errors, standard_error, len(influence)),
        }
        for test, (best, statistic, p_value) in results.items():
            model = list(gains)[best]
            yield {
                "model": ALL_MODELS,
                "test": test,
                "metric": metric,
                "best_model": model,
                "model_value": estimates[model][metric].value,
                "benchmark_value": reference.value,
                "improvement": improvement[best],
                "statistic": statistic,
                "p_value": p_value,
            }
