"""Fits one model for one bank. Runs on a worker."""

from __future__ import annotations

import json
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib import metadata
from typing import Any

import numpy as np
import pandas as pd

from pdspark import __version__
from pdspark.config.models import ModelEntry
from pdspark.config.study import Study
from pdspark.errors import PdsparkError
from pdspark.models.contract import FitFailed
from pdspark.models.folds import embargo_years
from pdspark.models.spec import FeatureSpec
from pdspark.models.training import Trained, train_model
from pdspark.models.training_rows import TrainingRows
from pdspark.store.tables.study import POOLED
from pdspark.study.train import segments
from pdspark.study.train.segments import Fit
from pdspark.study.train.training_sets import Census
from pdspark.tasks.bank_models import BankModels

POOL_COLUMNS = ("status", "artifact", "fold_artifacts", "details", "background")
SHIPPED_PROFILE = "shipped_profile"
"""Under this name a pooled model's `feature_profile` reaches the tasks, which otherwise get none."""
_LIBRARIES = ("numpy", "pandas", "scipy", "scikit-learn", "lightgbm", "xgboost", "xgboost-cpu")


def feature_spec(study: Study) -> FeatureSpec:
    codes = {name: values for name, values in study.features.special_codes.items() if name in study.numeric}
    return FeatureSpec(study.numeric, study.features.categorical, codes)


def as_training_rows(frame: pd.DataFrame, study: Study, census: Census) -> TrainingRows:
    """Sorts the rows into a fixed order, and scales each stratum's weights back to its true totals."""
    frame = frame.sort_values(["_group", "_year", "_order"], ignore_index=True)
    count = frame["_count"].to_numpy(float).copy()
    weight = frame["_weight"].to_numpy(float) * count
    validation, target = frame["_validation"].to_numpy(bool), frame["_flag"].to_numpy(np.int64)
    parts = [(census, np.ones(len(frame), bool))]
    if column := study.observations.segment:
        parts = [(own, (frame[column] == name).to_numpy()) for name, own in census.segments.items()]
    for own, within in parts:
        for stratum, rows in own.rows.items():
            at = within & (validation == stratum[0]) & (target == stratum[1])
            if 0 < count[at].sum() < rows:
                weight[at] *= float(own.weights[stratum]) / weight[at].sum()
                count[at] *= rows / count[at].sum()
    months, embargo = census.months, 0
    if months and study.split.embargo:
        embargo = embargo_years(min(months), max(months), study.label.horizon_months)
    return TrainingRows(
        features=frame[list(study.model_inputs)],
        target=target,
        weight=weight,
        count=count,
        group=frame["_group"].to_numpy(np.int64),
        year=frame["_year"].to_numpy(np.int64),
        fold=frame["_fold"].to_numpy(np.int64),
        validation=validation,
        embargo=embargo,
    )


def select(rows: TrainingRows, study: Study, census: Census, threads: int) -> pd.DataFrame:
    """Selects the features of the bank, or of each segment, and returns its rows of `feature_selection`."""
    if not (column := study.observations.segment):
        return _selected(rows, study, threads)
    found = [
        segments.with_segment(_selected(segments.rows_of(rows, column, name), study, threads), name)
        for name, own in sorted(census.segments.items())
        if own.has(study.training.min_defaults)
    ]
    return pd.concat(found, ignore_index=True) if found else pd.DataFrame()


def _selected(rows: TrainingRows, study: Study, threads: int) -> pd.DataFrame:
    from pdspark.models.selection import select_features

    at = ~rows.validation
    given = (rows.features[at], rows.target[at], rows.weight[at], rows.group[at])
    return select_features(
        *given, feature_spec(study), study.selection, seed=study.seed, threads=threads
    ).table


def fit(
    entry: ModelEntry,
    rows: TrainingRows,
    study: Study,
    selection: pd.DataFrame | None,
    threads: int,
    pools: BankModels,
    strict: bool,
    census: Census,
) -> dict[str, Any]:
    """Fits a model and returns its columns of `models`. A failure is returned too, so that others go on.

    If `pools` has a pooled model of this name, with its POOL_COLUMNS, the fit starts from that. If
    `strict`, a change by hand that the rows cannot carry fails it.
    """
    started = time.monotonic()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit_one = partial(_fit_one, study=study, threads=threads)
            pool = _pooled_fit(entry, pools)
            if study.segment_of(entry):
                whole = segments.fit_segments(
                    fit_one, entry, rows, study, selection, pool, strict, census, feature_spec(study)
                )
            else:
                whole = fit_one(entry, rows, selection, pool, strict)
            found = _as_stored(entry, whole, selection)
    except Exception as error:
        reason = str(error) if isinstance(error, PdsparkError) else f"{type(error).__name__}: {error}"
        found = {"status": "failed", "reason": reason[:2000]}
    return found | {
        "fitted_rows": int((~rows.validation).sum()),
        "seconds": round(time.monotonic() - started, 2),
        "library_versions": json.dumps(_versions()),
    }


def _fit_one(
    entry: ModelEntry,
    rows: TrainingRows,
    selection: pd.DataFrame | None,
    pool: Fit | None,
    strict: bool,
    *,
    study: Study,
    threads: int,
) -> Fit:
    """Fits one model on all these rows: a bank's, or those of one of its segments."""
    from pdspark.explain.reference import background
    from pdspark.validation.drift import feature_profile

    spec, unselected = feature_spec(study), {}
    if selection is not None:
        unselected = dict(selection.loc[~selection["kept"].astype(bool), ["feature", "reason"]].to_numpy())
    options: dict[str, Any] = {
        "seed": study.seed,
        "threads": threads,
        "unselected": unselected,
        "strict": strict,
    }
    train = partial(train_model, entry, rows, spec, study.training, **options)
    trained = _train_from_pool(train, entry, rows, study, pool) if pool else _train_alone(train, study)
    features, weight = rows.features[~rows.validation], rows.weight[~rows.validation]
    own, ratings = trained.model.spec, list(entry.own_columns)
    if entry.is_given:  # Its columns are watched for drift and in deliveries, like features.
        numeric = tuple(dict.fromkeys((*spec.numeric, *own.numeric)))
        texts = dict.fromkeys(name for name in (*spec.categorical, *own.categorical) if name not in numeric)
        spec, ratings = FeatureSpec(numeric, tuple(texts), spec.special_codes), []
    borrower, used = rows.group[~rows.validation], trained.model.used_features
    profile = feature_profile(features, weight, spec, borrower, ratings, used)
    return Fit(trained, background(features, weight, trained.model.spec, study.seed), profile)


def _as_stored(entry: ModelEntry, whole: Fit, selection: pd.DataFrame | None) -> dict[str, Any]:
    from pdspark.models import dumps

    trained = whole.trained
    # An external rating's grades are its ratings, which no fold can change.
    fold_models = [] if entry.own_columns else trained.fold_models
    details = {**trained.tables, **({} if selection is None else {"feature_selection": selection})}
    return {
        "status": "trained",
        "reason": " ".join(trained.notes) or None,
        "cv_auc": trained.cv_auc,
        "cv_log_loss": trained.cv_log_loss,
        "parameters": json.dumps(trained.parameters),
        "artifact": dumps(trained.model),
        "fold_artifacts": json.dumps([dumps(model) for model in fold_models]),
        "background": whole.background,
        "feature_profile": json.dumps(whole.profile),
        "details": json.dumps({name: _columns(table) for name, table in details.items()}),
    }


def _pooled_fit(entry: ModelEntry, pools: BankModels) -> Fit | None:
    """Returns the pool's fit of the entry, if the bank's is to start from it."""
    if not any(pooled.model == entry.name for pooled in pools.model_refs.get(POOLED, ())):
        return None
    pooled = pools.model_ref(POOLED, entry.name)
    stored = pools.stored[pooled.fitted_id]
    if stored["status"] == "failed":
        raise FitFailed("It starts from the pooled model, which failed.")
    details = json.loads(pools.text(pooled, "details"))
    tables = {name: pd.DataFrame(columns) for name, columns in details.items()}
    trained = Trained(pools.model(pooled), pools.fold_models(pooled), {}, [], None, None, tables)
    profile = json.loads(stored.get(SHIPPED_PROFILE) or "{}")
    return Fit(trained, pools.text(pooled, "background"), profile, pooled.fitted_id)


def _train_alone(train: Callable[..., Trained], study: Study) -> Trained:
    """Trains on the bank's rows alone; without fold models if those fail and the config can do without."""
    try:
        return train(out_of_fold=True)
    except FitFailed:
        if study.rating.out_of_fold:
            raise
    trained = train(out_of_fold=False)
    trained.notes.append("No fold could be held out, so there is no evidence to make it a champion.")
    return trained


def _train_from_pool(
    train: Callable[..., Trained], entry: ModelEntry, rows: TrainingRows, study: Study, pooled: Fit
) -> Trained:
    """Trains a model that lies between the pooled one and the bank's own fit."""
    from pdspark.models.partial_pooling import Pool, pool_partially

    own, notes = None, []
    try:
        own = train(out_of_fold=True)
    except FitFailed as error:
        notes.append(
            f"The bank's own fit failed, so only its level and slope depart from the pool's: {error}"
        )
    pool = Pool(pooled.trained.model, pooled.trained.fold_models, pooled.trained.tables)
    trained = pool_partially(entry, rows, feature_spec(study), pool, own)
    trained.notes.extend(notes)
    trained.tables["pooling"]["pooled_model_id"] = pooled.model_id
    return trained


def _columns(table: pd.DataFrame) -> Mapping[str, list[Any]]:
    """Returns the table as lists by column, with None for missing values."""
    return table.astype(object).where(table.notna(), None).to_dict("list")


def _versions() -> dict[str, str]:
    versions = {"pdspark": __version__}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions
