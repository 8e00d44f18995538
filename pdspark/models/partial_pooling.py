"""Partial pooling: mixes a bank's own model with the pooled one, as far as held-out rows support it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from pdspark.config.models import ModelEntry
from pdspark.models.contract import FitFailed, Model, to_log_odds, to_pd
from pdspark.models.loss import auc, level_shift, log_loss, summed_log_loss
from pdspark.models.newton import fit_logistic
from pdspark.models.pooling import PartlyPooled, margin_on
from pdspark.models.recalibration import Platt, Recalibrated, recalibrate
from pdspark.models.spec import FeatureSpec
from pdspark.models.training import Trained
from pdspark.models.training_rows import TrainingRows, can_validate

_SHARES = np.linspace(0, 1, 11)
# Before any evidence, the bank is just like the pool with a chance of about a quarter, and else anywhere.
_PRIOR = np.where(_SHARES == 0, 3.0, 1.0)
_SLOPE_SPREAD, _LEAST_SLOPE = 0.2, 0.1
# The columns that are in units of the margin, in the tables whose rows add up to it.
_ADDITIVE = {"coefficients": ["coefficient", "std_error"], "scorecard_points": ["points"]}


class PoolingFit(NamedTuple):
    """The share of the bank's own model in the mix, and the line that calibrates the mix's log-odds."""

    own_share: float
    intercept: float
    slope: float


@dataclass(frozen=True)
class HeldOutMargins:
    """A bank's training rows, with the margins of fold models that never saw their borrowers."""

    own: np.ndarray
    pool: np.ndarray
    target: np.ndarray
    weight: np.ndarray
    group: np.ndarray
    scale: str

    def take(self, at: np.ndarray) -> HeldOutMargins:
        arrays = (self.own, self.pool, self.target, self.weight, self.group)
        own, pool, target, weight, group = (values[at] for values in arrays)
        return HeldOutMargins(own, pool, target, weight, group, self.scale)

    def log_odds(self, share: float) -> np.ndarray:
        """The log-odds of the mix in which the bank's own model has this share."""
        margin = share * self.own + (1 - share) * self.pool
        if self.scale == "log_odds":
            return margin
        # One default in a leaf with a PD of 0 must not decide everything.
        rate = np.average(self.target, weights=self.weight)
        return to_log_odds(np.clip(margin, rate / 100, 1 - (1 - rate) / 100))

    def fit_pooling(self, shares: np.ndarray = _SHARES, growth: float = 1.0) -> PoolingFit:
        """Estimates the share of the bank's own model, and then the intercept and slope of that mix.

        The share is the posterior mean over `shares`, each judged at its best intercept and slope. An own fit
        on `growth` times the fold models' rows has that much less variance, and so gets more weight.
        """
        y, weight = self.target, self.weight
        if not 0 < y.sum() < len(y):
            return PoolingFit(0.0, 0.0, 1.0)
        lines, losses = [np.array([to_log_odds(np.average(y, weights=weight)), 0.0])], []
        flat = summed_log_loss(np.full(len(y), lines[0][0]), y, weight)
        for share in shares:
            x = self.log_odds(share)
            lines.append(fit_logistic(x[None], y, weight, 1e-3, lines[-1], tolerance=1e-3))
            losses.append(
                summed_log_loss(lines[-1][0] + lines[-1][1] * x, y, weight) if lines[-1][1] > 0 else flat
            )
        best = int(np.argmin(losses))
        design_effect = self._design_effect(
            to_pd(lines[best + 1][0] + lines[best + 1][1] * self.log_odds(shares[best]))
        )
        posterior = _PRIOR[: len(shares)] * np.exp((losses[best] - np.array(losses)) / design_effect)
        mean = float(np.average(shares, weights=posterior))
        share = round(growth * mean / (growth * mean + 1 - mean), 2)

        x = self.log_odds(share)
        line = fit_logistic(x[None], y, weight, 1e-3, lines[best + 1])
        pds = to_pd(line[0] + line[1] * x)
        curvature = weight * pds * (1 - pds)
        information = curvature @ (x - np.average(x, weights=curvature)) ** 2 / design_effect
        trust = information / (information + _SLOPE_SPREAD**-2)
        slope = max(float(1 + trust * (line[1] - 1)), _LEAST_SLOPE)
        return PoolingFit(share, level_shift(slope * x, y, weight), slope)

    def _design_effect(self, pds: np.ndarray) -> float:
        """The factor by which the likelihood overstates the evidence, as borrowers have many rows."""
        borrower = np.unique(self.group, return_inverse=True)[1]
        spread = np.bincount(borrower, self.weight * (self.target - pds)) ** 2
        return max(float(spread.sum() / (self.weight @ (pds * (1 - pds)))), 0.1)


class Pool(NamedTuple):
    """The pool's fit of the same entry, on the same borrower folds as the bank's."""

    model: Model
    fold_models: Sequence[Model]
    tables: Mapping[str, pd.DataFrame]


def pool_partially(
    entry: ModelEntry, rows: TrainingRows, spec: FeatureSpec, pool: Pool, own: Trained | None
) -> Trained:
    """The bank's partly pooled model and its fold models.

    Without an `own` fit, it is the pooled model with an intercept and a slope for this bank.
    """
    if not pool.fold_models:
        raise FitFailed("The pooled model has no fold models to judge it by. Set training.pooling to none.")
    pools = [_without_recalibration(model) for model in (pool.model, *pool.fold_models)]
    owns = (
        pools if own is None else [_without_recalibration(model) for model in (own.model, *own.fold_models)]
    )
    scale = "probability" if all(m.margin_scale == "probability" for m in (*pools, *owns)) else "log_odds"
    spec = spec.only(name for model in (*pools, *owns) for name in model.spec.names)
    at = ~rows.validation & (rows.weight > 0)
    features, fold = rows.features[at], rows.fold[at]
    held = [fold == number for number in range(len(pool.fold_models))]

    def out_of_fold(models: Sequence[Model]) -> np.ndarray:
        margins = np.empty(len(fold))
        for model, part in zip(models[1:], held, strict=True):
            margins[part] = margin_on(scale, model, features[part]) if part.any() else 0
        return margins

    weight = rows.weight[at] * rows.count[at].sum() / rows.weight[at].sum()
    held_out = HeldOutMargins(
        out_of_fold(owns), out_of_fold(pools), rows.target[at] * 1.0, weight, rows.group[at], scale
    )
    notes = [] if own is None else list(own.notes)
    models: list[Model] = []
    fits = []
    # A fold's share and line are learnt on the other folds, like its two parts.
    with threadpool_limits(1, user_api="blas"):
        for own_model, pooled, seen in zip(owns, pools, [fold >= 0, *(~part for part in held)], strict=True):
            known = held_out.take(seen)
            growth = 1.0 if models else len(held) / (len(held) - 1)
            found = known.fit_pooling(_SHARES[:1] if own is None else _SHARES, growth)
            mean = PartlyPooled(entry.type, spec, own_model, pooled, found.own_share, scale)
            model = Platt(entry.type, spec, mean, found.intercept, found.slope)
            models.append(_recalibrated(model, entry, rows, known, found, notes))
            fits.append(found)
        final = fits[0]
        scored = [
            (held_out.take(part), model.predict(features[part]))
            for model, part in zip(models[1:], held, strict=True)
            if 0 < held_out.target[part].sum() < part.sum()
        ]
        figures = _figures(scored, own is not None)
    notes.append(f"Partly pooled: {final.own_share:.0%} of its score is its own fit's, the rest the pool's.")
    tables = _tables({} if own is None else own.tables, pool.tables, final.own_share)
    tables["pooling"] = pd.DataFrame([final._asdict() | figures])
    parameters = {} if own is None else own.parameters
    cv_auc, cv_log_loss = figures.get("cv_auc"), figures.get("cv_log_loss")
    return Trained(models[0], models[1:], parameters, list(dict.fromkeys(notes)), cv_auc, cv_log_loss, tables)


def _without_recalibration(model: Model) -> Model:
    """The model inside any recalibration, since the mix is recalibrated as a whole."""
    return _without_recalibration(model.inner) if isinstance(model, Recalibrated) else model


def _recalibrated(
    model: Model,
    entry: ModelEntry,
    rows: TrainingRows,
    known: HeldOutMargins,
    found: PoolingFit,
    notes: list[str],
) -> Model:
    """The model with the recalibration that the entry asks for.

    Platt's needs no further step on out-of-fold scores, because the pooling's own line is one.
    """
    at = rows.validation & (rows.weight > 0)
    target, count = rows.target[at] * 1.0, rows.count[at]
    if entry.recalibration != "none" and can_validate(target, count):
        weight = rows.weight[at] * count.sum() / rows.weight[at].sum()
        return recalibrate(
            model, entry.recalibration, model.predict(rows.features[at]), target, weight, notes
        )
    if entry.recalibration == "isotonic" and 0 < known.target.sum() < len(known.target):
        pds = to_pd(found.intercept + found.slope * known.log_odds(found.own_share))
        return recalibrate(model, "isotonic", pds, known.target, known.weight, notes)
    return model


def _figures(scored: Sequence[tuple[HeldOutMargins, np.ndarray]], has_own: bool) -> dict[str, float]:
    """The AUCs and log loss for the table `pooling`, as means over the folds that hold both outcomes."""
    figures = [
        {
            "cv_auc": auc(pds, rows.target, rows.weight),
            "cv_log_loss": log_loss(pds, rows.target, rows.weight),
            "pooled_cv_auc": auc(rows.pool, rows.target, rows.weight),
        }
        | ({"own_cv_auc": auc(rows.own, rows.target, rows.weight)} if has_own else {})
        for rows, pds in scored
    ]
    return pd.DataFrame(figures).mean().to_dict()


def _tables(
    own: Mapping[str, pd.DataFrame], pool: Mapping[str, pd.DataFrame], own_share: float
) -> dict[str, pd.DataFrame]:
    """The bank's own tables. Those that add up to the score get both parts' rows, each times its share."""
    tables = dict(own)
    for name, columns in _ADDITIVE.items():
        parts = [
            table[name].assign(
                feature=table[name]["feature"] + suffix,
                **{c: share * table[name][c].astype(float) for c in columns},
            )
            for table, share, suffix in ((own, own_share, ""), (pool, 1 - own_share, " (pooled)"))
            if name in table and len(table[name])
        ]
        if parts:
            tables[name] = pd.concat([part.astype(object) for part in parts], ignore_index=True)
    return tables
