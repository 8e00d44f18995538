"""Fits a model for each of a bank's segments, and joins them into one, with one row of `models`."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdspark.config.models import ModelEntry
from pdspark.config.study import Study
from pdspark.errors import PdsparkError
from pdspark.explain.segmented import joined_backgrounds, segment_backgrounds
from pdspark.models.contract import FitFailed
from pdspark.models.loss import auc, log_loss
from pdspark.models.segmented import Segmented
from pdspark.models.spec import FeatureSpec
from pdspark.models.training import Trained
from pdspark.models.training_rows import TrainingRows, require_filled_bins
from pdspark.study.train.training_sets import Census
from pdspark.validation.drift import WHOLE_ROWS, Profile, feature_profile, segment_profiles


@dataclass(frozen=True)
class Fit:
    """A trained model, with what is stored of its training rows."""

    trained: Trained
    background: str
    profile: Profile
    model_id: str | None = None
    """Known once the model is stored."""


def segment_problems(everyone: Census, study: Study, least: int) -> Iterator[str]:
    """Yields a sentence for each segment that has too few rows in all banks, or that only the config has."""
    if not any(map(study.segment_of, study.models)):
        return
    column = study.observations.segment
    for name, own in sorted(everyone.segments.items()):
        if not own.has(least):
            yield (
                f"The segment {name!r} of {column} has {own.defaulters:,} defaulted borrowers and "
                f"{own.others:,} non-defaults to train on, and its model needs {least:,} of each. Join it to "
                "another under `columns`, leave it out with `filters`, or lower training.min_defaults."
            )
    for entry in study.models:
        for name in sorted(set(entry.segments) - set(everyone.segments)):
            known = ", ".join(map(repr, sorted(everyone.segments)))
            yield f"models: {entry.name} lists the segment {name!r}, but {column} has only {known}."


def rows_of(rows: TrainingRows, column: str, name: str) -> TrainingRows:
    """Returns the rows of one segment."""
    return rows.take((rows.features[column] == name).to_numpy())


def with_segment(rows: pd.DataFrame, name: str) -> pd.DataFrame:
    """Returns the rows with the segment as their first column."""
    return rows.astype(object).assign(segment=name)[["segment", *rows.columns]]


def fit_segments(
    fit_one: Callable[..., Fit],
    entry: ModelEntry,
    rows: TrainingRows,
    study: Study,
    selection: pd.DataFrame | None,
    pool: Fit | None,
    strict: bool,
    census: Census,
    spec: FeatureSpec,
) -> Fit:
    """Fits each segment as a bank would be fitted. One that is too small takes the `pool`'s model."""
    column, pooled = str(study.observations.segment), _split(pool) if pool else {}
    if strict:
        require_filled_bins(entry, rows, spec)
    fits = {}
    for name in sorted({*census.segments, *pooled}):
        if name in pooled and not census.segments.get(name, Census()).has(study.training.min_defaults):
            fits[name] = _borrowed(pooled[name])
            continue
        own = rows_of(rows, column, name)
        selected = None if selection is None else selection[selection["segment"] == name]
        start = pooled.get(name) if study.training.pooling == "partial" else None
        try:
            # Bins that all segments share need not all be filled in each.
            fit = fit_one(entry.in_segment(name), own, selected, start, strict and name in entry.segments)
        except PdsparkError as error:
            raise FitFailed(f"In the segment {name}: {error}") from None
        fits[name] = _with_counts(fit, own)
    trained = _joined({name: fit.trained for name, fit in fits.items()}, rows, column, spec)
    weights = {name: float(own.training_weight) for name, own in census.segments.items()}
    backgrounds = joined_backgrounds({name: fit.background for name, fit in fits.items()}, weights)
    return Fit(trained, backgrounds, _joined_profile(fits, rows, spec))


def _with_counts(fit: Fit, rows: TrainingRows) -> Fit:
    """Adds the fit's row of `segment_fits`, and the number of its rows to its profile."""
    trained, count = fit.trained, rows.count * ~rows.validation
    row = {
        "pooled": False,
        "training_rows": round(count.sum()),
        "training_defaults": round(count @ rows.target),
        "cv_auc": trained.cv_auc,
        "cv_log_loss": trained.cv_log_loss,
        "parameters": json.dumps(trained.parameters),
    }
    trained.tables["segment_fits"] = pd.DataFrame([row])
    fit.profile[WHOLE_ROWS]["rows"] = row["training_rows"]
    return fit


def _split(whole: Fit) -> dict[str, Fit]:
    """Returns the fit of each segment of a stored model."""
    model, backgrounds = whole.trained.model, segment_backgrounds(whole.background)
    folds = [each.by_name for each in whole.trained.fold_models if isinstance(each, Segmented)]
    assert isinstance(model, Segmented)
    fits = {}
    for name, part in model.by_name.items():
        tables = {
            table: own.drop(columns="segment").reset_index(drop=True)
            for table, rows in whole.trained.tables.items()
            if table != "feature_selection" and len(own := rows[rows["segment"] == name])
        }
        parameters = json.loads(tables["segment_fits"]["parameters"][0])
        trained = Trained(part, [fold[name] for fold in folds], parameters, [], None, None, tables)
        fits[name] = Fit(trained, backgrounds[name], segment_profiles(whole.profile)[name], whole.model_id)
    return fits


def _borrowed(pooled: Fit) -> Fit:
    pooled.trained.tables["segment_fits"]["pooled"] = True
    pooled.trained.notes.append("The bank has too few rows for a fit, and uses the pooled model.")
    return pooled


def _joined(parts: Mapping[str, Trained], rows: TrainingRows, column: str, spec: FeatureSpec) -> Trained:
    """Returns one model of the segments' fits. Its parameters are those that they all share."""
    model = Segmented.of(column, {name: part.model for name, part in parts.items()}, spec)
    # If one segment has no fold models, the whole has none.
    folds = zip(*(part.fold_models for part in parts.values()), strict=False)
    fold_models = [Segmented.of(column, dict(zip(parts, each, strict=True)), spec) for each in folds]
    first, *others = (part.parameters for part in parts.values())
    shared = {key: value for key, value in first.items() if all(own.get(key) == value for own in others)}
    notes = [f"In the segment {name}: {' '.join(part.notes)}" for name, part in parts.items() if part.notes]
    tables: dict[str, list[pd.DataFrame]] = {}
    for name, part in parts.items():
        for table, own in part.tables.items():
            tables.setdefault(table, []).append(with_segment(own, name))
    joined = {table: pd.concat(frames, ignore_index=True) for table, frames in tables.items()}
    return _with_scores(Trained(model, list(fold_models), shared, notes, None, None, joined), rows)


def _with_scores(trained: Trained, rows: TrainingRows) -> Trained:
    """Adds the mean AUC and log loss over the borrower folds, of all segments together."""
    scores = []
    for number, model in enumerate(trained.fold_models):
        at = (rows.fold == number) & ~rows.validation & (rows.weight > 0)
        target, weight = rows.target[at] * 1.0, rows.weight[at]
        if 0 < target.sum() < len(target):
            pds = model.predict(rows.features[at])
            scores.append((auc(pds, target, weight), log_loss(pds, target, weight)))
    cv_auc, cv_log_loss = np.mean(scores, axis=0).tolist() if scores else (None, None)
    return replace(trained, cv_auc=cv_auc, cv_log_loss=cv_log_loss)


def _joined_profile(fits: Mapping[str, Fit], rows: TrainingRows, spec: FeatureSpec) -> Profile:
    """Returns the profile of all the bank's rows, by which drift is measured, with each segment's inside."""
    at = ~rows.validation
    profile = feature_profile(rows.features[at], rows.weight[at], spec, rows.group[at])
    for name in spec.categorical:
        profile[name]["seen"] = sorted({text for fit in fits.values() for text in fit.profile[name]["seen"]})
    profile[WHOLE_ROWS]["segments"] = {name: fit.profile for name, fit in fits.items()}
    return profile
