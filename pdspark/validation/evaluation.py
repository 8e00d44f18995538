"""Everything that is measured for one bank and model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas

from pdspark.config.evaluation import Evaluation
from pdspark.errors import PdsparkError
from pdspark.validation.calibration import at_horizon
from pdspark.validation.curves import curves, pd_quantiles
from pdspark.validation.economics import expected_loss_error, policies
from pdspark.validation.measures import level_figures, order_figures, sample_figures
from pdspark.validation.ranking import Ranking, as_flags, as_numbers, as_obligors, as_pds, as_weights

_SLICE_COLUMNS = [
    *("sample", "dimension", "name", "value", "observations", "obligors", "defaults", "default_rate"),
    *("mean_pd", "auc", "auc_low", "auc_high", "ks", "brier", "log_loss", "calibration_slope"),
    *("calibration_intercept", "approval_rate", "false_positive_rate", "false_negative_rate"),
    *("auc_pr", "f_max"),
]


def evaluate(
    rows: pandas.DataFrame, evaluation: Evaluation, horizon_months: int | None = None
) -> dict[str, pandas.DataFrame]:
    """The rows of `metrics`, `metric_slices`, `curves` and `economics`; an empty table is left out.

    `rows` has obligor, as_of, sample, default_flag, weight, model_pd, exposure, `slice_<name>` for each
    segment and group, and second_flag with a second horizon. `horizon_months` is the horizon of the PDs:
    without it they cannot be converted, and the second horizon gets no figures of calibration.
    """
    dimensions = [("period", "as_of", "as_of")]
    dimensions += [("segment", name, f"slice_{name}") for name in evaluation.segments]
    dimensions += [("group", name, f"slice_{name}") for name in evaluation.groups]
    require(rows, evaluation, ["sample", "model_pd", "exposure", *(column for *_, column in dimensions)])
    flag = as_flags(rows["default_flag"], "default_flag")
    pd = as_pds(rows["model_pd"], "model_pd", len(rows))
    weight, obligor = as_weights(rows["weight"], len(rows)), as_obligors(rows["obligor"], len(rows))
    exposure = as_numbers(rows["exposure"], "exposure")
    second = as_flags(rows["second_flag"], "second_flag") if evaluation.second_horizon_months else None

    metrics: list[tuple[str, str, float]] = []
    slices: list[dict[str, Any]] = []
    frames: dict[str, list[pandas.DataFrame]] = {"curves": [], "economics": []}
    scored = np.flatnonzero(~np.isnan(pd) & (weight > 0))
    for sample, positions in _split(rows["sample"], scored):
        order = scored[positions]
        order = order[np.argsort(pd[order])]
        if second is not None and len(known := order[~np.isnan(second[order])]):
            ranking = Ranking(second[known] == 1, pd[known], weight[known], obligor[known])
            if ranking.bad_borrowers >= evaluation.min_defaults:
                slices.append({"sample": sample} | _second_horizon(ranking, evaluation, horizon_months))

        order = order[~np.isnan(flag[order])]
        if not len(order):
            continue
        ranking = Ranking(flag[order] == 1, pd[order], weight[order], obligor[order])
        figures = sample_figures(ranking, evaluation.threshold, evaluation.confidence, sample == "train")
        lent = exposure[order]
        if (unusable := ~np.isfinite(lent) | (lent < 0)).any():
            figures["unusable_exposures"] = int(unusable.sum())
            lent[unusable] = 0
        figures |= expected_loss_error(ranking, lent) | pd_quantiles(ranking)
        metrics += [(sample, name, float(value)) for name, value in figures.items()]

        if not ranking.has_both or ranking.bad_borrowers < evaluation.min_defaults:
            continue
        frames["curves"].append(_of_sample(sample, curves(ranking)))
        frames["economics"].append(_of_sample(sample, policies(ranking, lent, evaluation)))
        for dimension, name, column in dimensions:
            for value, within in _split(rows[column], order):
                key = {"sample": sample, "dimension": dimension, "name": name, "value": value}
                whole = len(within) == len(order)
                slices.append(key | (figures if whole else _slice_figures(ranking.take(within), evaluation)))

    tables = {name: pandas.concat(parts, ignore_index=True) for name, parts in frames.items() if parts}
    if metrics:
        tables["metrics"] = pandas.DataFrame(metrics, columns=["sample", "metric", "value"])
    if slices:
        tables["metric_slices"] = pandas.DataFrame(slices, columns=_SLICE_COLUMNS)
    return tables


def require(rows: pandas.DataFrame, evaluation: Evaluation, columns: list[str]) -> None:
    """Refuses rows that lack these columns, or the borrower, weight and outcomes."""
    wanted = ["obligor", "weight", "default_flag", *columns]
    if evaluation.second_horizon_months:
        wanted.append("second_flag")
    if absent := [column for column in wanted if column not in rows]:
        raise PdsparkError(f"The rows to evaluate lack {', '.join(absent)}; add these columns.")


def _split(column: pandas.Series, order: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each value of a column as text, with the ascending positions in `order` at which it occurs."""
    codes, values = column.array.take(order).factorize(use_na_sentinel=False)
    if isinstance(values, pandas.arrays.DatetimeArray):
        values = values.date
    labels = np.array(["(missing)" if pandas.isna(value) else str(value) for value in values], dtype=object)
    labels, merged = np.unique(labels, return_inverse=True)
    # In 16 bits or fewer, numpy's stable sort is a radix sort and takes linear time.
    codes = merged.astype(np.min_scalar_type(len(labels)))[codes]
    parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return zip(labels, parts[: len(labels)], strict=True)


def _slice_figures(ranking: Ranking, evaluation: Evaluation) -> dict[str, float]:
    return order_figures(ranking, evaluation.threshold, evaluation.confidence) | level_figures(ranking)


def _second_horizon(ranking: Ranking, evaluation: Evaluation, horizon_months: int | None) -> dict[str, Any]:
    """Approvals stay those of the original PDs: the decision is the same, only the outcome is another."""
    months = evaluation.second_horizon_months
    figures = order_figures(ranking, evaluation.threshold, evaluation.confidence)
    if months and horizon_months:
        converted = at_horizon(ranking.pd, months / horizon_months)
        figures |= level_figures(Ranking(ranking.flag, converted, ranking.weight, ranking.obligor))
    return {"dimension": "horizon", "name": "months", "value": str(months), **figures}


def _of_sample(sample: str, frame: pandas.DataFrame) -> pandas.DataFrame:
    frame.insert(0, "sample", sample)
    return frame
