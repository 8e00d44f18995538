"""Bins each candidate feature as a scorecard would, and measures its power and its stability."""

from __future__ import annotations

import json
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from pdspark.config.models import ModelEntry
from pdspark.models.binning import bin_problems, by_hand
from pdspark.models.columns import Bins, heap_edges, ordinary, quantile_edges
from pdspark.models.families.scorecard import BinnedFeature, bin_feature
from pdspark.models.round_cuts import round_cuts
from pdspark.models.sample import Sample
from pdspark.models.spec import FeatureSpec
from pdspark.models.training_rows import TrainingRows
from pdspark.validation.supervisory import psi
from pdspark.validation.ties import Ties
from pdspark.validation.variables.config_form import bins_text
from pdspark.validation.variables.correlates import closest_correlates
from pdspark.validation.variables.periods import LEAST_ROWS, Periods, split_periods
from pdspark.validation.variables.significance import effective_borrowers, misfit_of_trend, p_of_difference

_DECILES, _COMMON_LEVELS = 10, 20
_CHANCE, _DUPLICATE = 0.01, 0.9
FLAGS = {
    "drifts": "A period's values differ from those of the others by more than the limit on the PSI.",
    "duplicate": f"The rank correlation with another feature is {_DUPLICATE} or more, with either sign.",
    "not_monotone": "Risk both rises and falls with the value, which automatic bins miss. Cut by hand.",
    "weak": "The information value is too low for a scorecard to keep the feature.",
    "chance": f"Chance could explain the differences in default rate (p over {_CHANCE}).",
}


def screen(
    rows: TrainingRows,
    by_month: np.ndarray,
    spec: FeatureSpec,
    scorecard: ModelEntry,
    psi_limit: float,
    rolling: Collection[str] = (),
) -> dict[str, pd.DataFrame]:
    """Returns one bank's rows of the three tables, by name; nothing if its rows lack an outcome.

    `by_month` counts each row's original rows in the twelve months of its year. `rolling` are the features
    that look back in time, and so are missing wherever the history is still short.
    """
    used = ~rows.validation & (rows.weight > 0)
    arrays = (rows.target.astype(float), rows.weight, rows.count, rows.group)
    sample = Sample(spec, Sample.read(rows.features, spec), np.arange(len(used)), *arrays).take(used)
    if not sample.has_both_outcomes:
        return {}
    sample.weight = sample.weight * (sample.count.sum() / sample.weight.sum())
    periods = split_periods(sample, rows.year[used], by_month[used])
    settings, borrowers = scorecard.settings(), effective_borrowers(sample)
    correlates = closest_correlates(sample).set_index("feature").to_dict("index")

    summaries, bin_tables, period_tables = [], [], []
    for name in spec.names:
        binned = bin_feature(sample, name, settings, scorecard.monotone.get(name))
        woe, information = _evidence(binned)
        deciles = _deciles(sample, name)
        counts = np.array(_outcome_shares(deciles)) * borrowers[:, None]
        found = {
            "feature": name,
            "information_value": information.sum(),
            "auc": _auc(woe, binned.total, binned.defaults),
            "p_value": p_of_difference(counts),
            "bins": bins_text(binned.binning),
            **_description(sample, binned),
            **correlates.get(name, {"correlate": None, "correlation": np.nan}),
            "psi": np.nan,
            "decile_rates": _decile_rates(deciles),
            "note": " ".join(bin_problems(sample, name, by_hand(settings, name) or ())) or None,
        }
        bin_tables.append(_bin_table(sample, binned, woe, information))
        if len(periods.names) > 1:
            over_time = _period_table(sample, periods, binned, woe)
            over_time["psi"] = _stability(sample, periods, deciles, known_only=name in rolling)
            period_tables.append(over_time)
            if over_time["psi"].notna().any():
                worst = over_time.loc[over_time["psi"].idxmax()]
                found |= {"psi": worst["psi"], "psi_period": worst["period"]}
        weak = binned.screening_value(settings["min_bin_share"]) < settings["min_information_value"]
        raised = {
            "drifts": found["psi"] > psi_limit,
            "duplicate": abs(found["correlation"]) >= _DUPLICATE,
            "not_monotone": _misses_a_turn(binned, counts, _spans(deciles), information.sum()),
            "weak": weak,
            "chance": not weak and found["p_value"] > _CHANCE,
        }
        summaries.append(found | {"flags": ", ".join(flag for flag in FLAGS if raised[flag]) or None})
    tables = {"variables": pd.DataFrame(summaries), "variable_bins": pd.concat(bin_tables, ignore_index=True)}
    if period_tables:
        tables["variable_periods"] = pd.concat(period_tables, ignore_index=True)
    return tables


def _evidence(binned: BinnedFeature) -> tuple[np.ndarray, np.ndarray]:
    """Returns each slot's weight of evidence and information value, by their usual definitions.

    A slot that lacks an outcome would get an infinite weight, and takes the scorecard's smoothed one.
    """
    goods, bads = _outcome_shares(binned)
    both, woe = (goods > 0) & (bads > 0), binned.woe.copy()
    woe[both] = np.log(goods[both] / bads[both])
    return woe, (goods - bads) * woe


def _outcome_shares(binned: BinnedFeature) -> tuple[np.ndarray, np.ndarray]:
    """Returns each slot's share of the non-defaults' weight, and of the defaults'."""
    goods = binned.total - binned.defaults
    return goods / goods.sum(), binned.defaults / binned.defaults.sum()


def _auc(woe: np.ndarray, total: np.ndarray, defaults: np.ndarray) -> float:
    """Returns the AUC of ranking the slots by their weights of evidence; NaN without both outcomes."""
    risk, tie = np.unique(-woe.round(12), return_inverse=True)
    return Ties(risk, np.bincount(tie, defaults), np.bincount(tie, total - defaults)).auc


def _deciles(sample: Sample, name: str) -> BinnedFeature:
    """Returns bins that take no notice of the outcome: deciles, or the commonest categories.

    The scorecard's bins would not do for the PSI or a test. They are chosen to differ in default rate, and
    a feature without power may have only one.
    """
    if name in sample.spec.categorical:
        return BinnedFeature.of(*sample.levels(name, _COMMON_LEVELS), sample)
    values, codes = sample.values(name), sample.codes(name)
    known = ordinary(values, codes)
    amounts, weight = values[known], sample.weight[known]
    edges = np.union1d(quantile_edges(amounts, weight, _DECILES), heap_edges(amounts, weight))
    bins = Bins(name, round_cuts(edges, amounts, weight), codes)
    return BinnedFeature.of(bins, bins.slots_of(values), sample)


def _decile_rates(deciles: BinnedFeature) -> str | None:
    """Returns the default rate of each decile of a number, as JSON."""
    labels, held = deciles.binning.labels, np.flatnonzero(deciles.total[: _spans(deciles)])
    rates = {labels[at]: deciles.defaults[at] / deciles.total[at] for at in held}
    return json.dumps(rates) if rates else None


def _misses_a_turn(binned: BinnedFeature, counts: np.ndarray, spans: int, information: float) -> bool:
    """Whether monotone bins miss a turn in the default rates of the deciles, the first `spans` of `counts`.

    The turn must be beyond chance, and worth an information value of 0.02 and a fifth of the feature's.
    """
    if len(set(_steps(binned))) > 1:
        return False
    misfit, p_value = misfit_of_trend(counts[:, :spans])
    # For small differences, this scales a chi-squared statistic to an information value.
    missed = misfit * (1 / counts.sum(axis=1)).sum()
    return bool(p_value <= _CHANCE and missed >= max(0.02, information / 5))


def _steps(binned: BinnedFeature) -> np.ndarray:
    """Returns the sign of each change in default rate from one interval of a number to the next."""
    held = np.flatnonzero(binned.total[: _spans(binned)])
    signs = np.sign(np.diff(binned.defaults[held] / binned.total[held]))
    return signs[signs != 0]


def _spans(binned: BinnedFeature) -> int:
    """Returns how many slots are intervals. They come first, and a categorical feature has none."""
    return len(binned.binning.edges) + 1 if isinstance(binned.binning, Bins) else 0


def _missing(sample: Sample, name: str) -> np.ndarray:
    return np.asarray(pd.isna(sample.values(name)))


def _description(sample: Sample, binned: BinnedFeature) -> dict[str, Any]:
    """Returns a feature's kind, its direction, and its shares of missing values and special codes."""
    binning = binned.binning
    missing = np.average(_missing(sample, binning.feature), weights=sample.weight)
    if not isinstance(binning, Bins):
        return {"kind": "categorical", "missing_share": missing, "special_share": 0.0}
    direction = {(1,): "rising", (-1,): "falling"}.get(tuple(set(_steps(binned))))
    special = binned.total[_spans(binned) + 1 :].sum() / binned.total.sum()
    return {"kind": "numeric", "direction": direction, "missing_share": missing, "special_share": special}


def _bin_table(
    sample: Sample, binned: BinnedFeature, woe: np.ndarray, information: np.ndarray
) -> pd.DataFrame:
    size, held = len(woe), np.flatnonzero(binned.total)
    return pd.DataFrame(
        {
            "feature": binned.binning.feature,
            "bin": held + 1,
            "label": np.array(binned.binning.labels, dtype=object)[held],
            "rows": np.bincount(binned.slots, sample.count, size)[held],
            "defaults": np.bincount(binned.slots, sample.count * sample.target, size)[held],
            "share": binned.total[held] / binned.total.sum(),
            "default_rate": binned.defaults[held] / binned.total[held],
            "weight_of_evidence": woe[held],
            "information_value": information[held],
        }
    )


def _period_table(sample: Sample, periods: Periods, binned: BinnedFeature, woe: np.ndarray) -> pd.DataFrame:
    name = binned.binning.feature
    total, defaults = (
        periods.tally(binned.slots, len(woe), amount)
        for amount in (sample.weight, sample.weight * sample.target)
    )
    return pd.DataFrame(
        {
            "feature": name,
            "period": periods.names,
            "rows": periods.totals(sample.count),
            "defaults": periods.totals(sample.count * sample.target),
            "auc": [_auc(woe, *counts) for counts in zip(total, defaults, strict=True)],
            "missing_share": periods.totals(sample.weight * _missing(sample, name)) / total.sum(axis=1),
        }
    )


def _stability(sample: Sample, periods: Periods, deciles: BinnedFeature, known_only: bool) -> np.ndarray:
    """Returns each period's PSI against all the others; NaN where either side has too few known values."""
    weight = sample.weight
    if known_only:
        weight = np.where(_missing(sample, deciles.binning.feature), 0, weight)
    spread = periods.tally(deciles.slots, len(deciles.total), weight)
    others = np.array([np.delete(spread, at, axis=0).sum(axis=0) for at in range(len(spread))])
    sizes = periods.sizes * spread.sum(axis=1) / periods.totals(sample.weight)
    enough = np.minimum(sizes, sizes.sum() - sizes) >= LEAST_ROWS / 2
    return np.where(enough, psi(others, spread), np.nan)
