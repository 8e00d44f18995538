"""Fits the models on `panel`, one Spark task for each bank and model, and writes `models`."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame

from pdspark import __version__, events
from pdspark.config.study import Study
from pdspark.engine.backend import backend_of
from pdspark.errors import PdsparkError
from pdspark.models import register_estimator
from pdspark.models.artifact import FORMAT_VERSION
from pdspark.store.arrow import to_arrow, to_pandas
from pdspark.store.lineage import digest, new_stamp, require
from pdspark.store.run import Run
from pdspark.store.tables import all_tables
from pdspark.store.tables.study import CURRENT_MODELS, POOLED
from pdspark.store.warehouse import Warehouse
from pdspark.study.train import fitting, messages
from pdspark.study.train.segments import segment_problems
from pdspark.study.train.training_sets import Census, take_census, training_rows
from pdspark.tasks.bank_models import BankModels, ModelRef, custom_estimators
from pdspark.tasks.per_model import Result, Task, fan_out, gather, task_threads, unpacked
from pdspark.tasks.progress import UNCOUNTED, Tally, counting
from pdspark.tasks.ship_models import distribute_with_models
from pdspark.validation.drift import segment_profiles

_SUMMARY = [column.name for column in CURRENT_MODELS.columns]
_QUICK = ("given", "logistic", "external_rating", "tree", "scorecard", "logit", "ridge")
Key = tuple[str, str]


def train(run: Run, pooling: bool = True) -> None:
    """Fits the models that are not stored yet. A model's id is a digest of everything that shapes it."""
    study, tables = run.study, run.tables
    inherited = require(tables, "prepare", study)
    panel = tables.read("panel")
    census = take_census(panel, study)
    if problems := list(
        segment_problems(census[POOLED], study, study.training.min_defaults if pooling else 1)
    ):
        raise PdsparkError("\n".join(problems))
    fallbacks = banks_on_pool(census, study, pooling)
    partly_pooled = _partly_pooled(census, study)
    if pooling and study.training.pooling == "partial" and POOLED not in census:
        events.note("training.pooling: partial changes nothing, as there is only one bank")
    ids = _model_ids(census, fallbacks, study)
    stored = tables.stored_models(ids.values(), [*_SUMMARY, "details"])
    tasks = [
        Task(bank, entry.name, _size(census[bank], entry.type, study))
        for bank in census
        for entry in study.models
        if bank not in fallbacks and ids[bank, entry.name] not in stored
    ]
    reused = (len(census) - len(fallbacks)) * len(study.models) - len(tasks)
    events.note(f"{len(tasks)} models to fit" + (f", {reused} unchanged and reused" if reused else ""))
    if fallbacks:
        events.note(
            f"{len(fallbacks):,} of {len(census) - 1:,} banks use the pooled model, for lack of defaults"
        )
    messages.warn_of_given_models(study, fallbacks)
    current = {key: stored[model_id] for key, model_id in ids.items() if model_id in stored}
    selections = _stored_selections(current)
    selections |= _select(run, panel, census, sorted({task.bank for task in tasks} - set(selections)))
    # Where banks start from the pool's models, those are fitted first.
    first = [task for task in tasks if task.bank == POOLED and partly_pooled]
    rest = [task for task in tasks if task.bank != POOLED or not partly_pooled]
    waves = [first] if first else []
    waves += _waves(rest, backend_of(run.spark).local_cores)
    with counting(run.spark, "fits", len(tasks)) as tally:
        for wave in waves:
            wanted = sorted(partly_pooled & {task.model for task in wave if task.bank != POOLED})
            pools = pooled_models(tables, [current[POOLED, name] for name in wanted])
            fits = fit_tasks(panel, study, census, wave, ids, selections, tables.run_id, tally, pools)
            new = _store(tables, fits, [ids[task.bank, task.model] for task in wave])
            current |= {(row["bank_id"], row["model"]): row for row in new}
            if wave is not waves[-1]:
                events.send(events.Counted("fits", len(current) - reused, len(tasks)))
    if on_pool := _rows_on_pool(fallbacks, census, ids, current, study, tables.run_id):
        tables.write_small("models", pa.Table.from_pylist(on_pool), mode="append")
        current |= {(row["bank_id"], row["model"]): row for row in on_pool}
    rows = [current[key] for key in sorted(current)]
    summary = pa.Table.from_pylist([{name: row.get(name) for name in _SUMMARY} for row in rows])
    stamp = new_stamp(study, "train", inherited, [row["model_id"] for row in rows])
    details = _details(rows, tables.run_id)
    tables.write_all({**details, "current_models": summary}, stamp)
    messages.note_hand_changes(details["hand_changes"])
    messages.warn_of_wrong_signs(rows)
    messages.report_failures(run, rows, fallbacks)


def banks_on_pool(census: dict[str, Census], study: Study, pooling: bool = True) -> dict[str, str]:
    """Returns the banks that use the pooled model, each with the reason.

    With one bank or without `pooling`, removes the pool and any empty bank from `census` instead.
    """
    if len(census) == 2 or not pooling:
        for bank in [POOLED, *(bank for bank, own in census.items() if not own.rows)]:
            del census[bank]
        return {}
    # A given model is no fit, so it gains nothing from other banks' defaults.
    least = 1 if all(entry.is_given for entry in study.models) else study.training.min_defaults
    return {
        bank: f"Its training rows hold {own.defaulters:,} defaulted borrowers and {own.others:,} "
        f"non-defaults; a model of its own needs {least:,} of each (training.min_defaults)."
        for bank, own in census.items()
        if bank != POOLED and not own.has(least)
    }


def _partly_pooled(census: Mapping[str, Census], study: Study) -> set[str]:
    """Returns the names of the models that start from the pool's. Those of own columns never do.

    A model with segments does, as a bank takes those from it in which it has too few rows.
    """
    if POOLED not in census or (study.training.pooling == "none" and not study.observations.segment):
        return set()
    return {entry.name for entry in study.models if not entry.own_columns}


def pooled_models(tables: Warehouse, rows: Sequence[Mapping[str, Any]]) -> BankModels:
    """Fetches the pooled models in these rows of `models`, for banks to start from."""
    model_refs = [ModelRef(row["model"], row["model_id"]) for row in rows]
    pools = BankModels({POOLED: model_refs}, {}, {})
    pools = pools.with_stored(tables, *fitting.POOL_COLUMNS, "feature_profile")
    for row in pools.stored.values():
        if segment_profiles(json.loads(row["feature_profile"] or "{}")):
            row[fitting.SHIPPED_PROFILE] = row["feature_profile"]
    return pools


def _store(tables: Warehouse, fits: DataFrame, ids: Sequence[str]) -> list[dict[str, Any]]:
    """Runs the fits, appends them to `models`, and returns their summaries.

    On a cluster the tasks write the rows themselves, as the models may be too large to pass through the
    driver.
    """
    columns = [*_SUMMARY, "details"]
    if backend_of(tables.spark).is_local:
        tables.write_small("models", rows := gather(fits)["models"], mode="append")
        return rows.select(columns).to_pylist()
    tables.write("models", unpacked(fits, "models"), mode="append")
    failed = [_failure_id(model_id, tables.run_id) for model_id in ids]
    return list(tables.stored_models([*ids, *failed], columns).values())


def _model_ids(census: Mapping[str, Census], fallbacks: Mapping[str, str], study: Study) -> dict[Key, str]:
    """Returns an id for each bank and model: a digest of the release, the settings and the training rows."""
    spec = fitting.feature_spec(study)
    shared = digest(
        __version__,
        spec.numeric,
        spec.categorical,
        dict(spec.special_codes),
        study.training,
        study.selection,
        study.seed,
        study.split.embargo and study.label.horizon_months,
        *filter(None, [study.observations.segment]),
    )
    ids, partly_pooled = {}, _partly_pooled(census, study)
    for entry in study.models:
        recipe = digest(shared, entry)
        for bank, own in census.items():
            pool = census[POOLED].fingerprint if bank in fallbacks or entry.name in partly_pooled else None
            ids[bank, entry.name] = digest(recipe, bank, own.fingerprint, pool)
    return ids


def _size(census: Census, kind: str, study: Study) -> float:
    """Estimates how long a fit takes, relative to the others."""
    sizes = census.before_thinning(study.training)
    rows = sum(sizes[stratum] * rate for stratum, rate in census.keep_rates(study.training).items())
    return rows * (1 if kind in _QUICK else 4)


def _waves(tasks: Sequence[Task], cores: int | None) -> list[list[Task]]:
    """Splits the tasks into waves, each long enough to fill the cores. A finished wave survives a kill."""
    size = max(12 * cores if cores else 512, len(tasks) // 4)
    waves: list[list[Task]] = [[]]
    for task in tasks:
        if len(waves[-1]) >= size and waves[-1][-1].bank != task.bank:
            waves.append([])
        waves[-1].append(task)
    return waves if tasks else []


def _stored_selections(current: Mapping[Key, Mapping[str, Any]]) -> dict[str, pd.DataFrame]:
    """Returns the rows of `feature_selection` of each bank that has a reused model. They hold for all."""
    found = {}
    for (bank, _), row in current.items():
        if bank not in found and (rows := json.loads(row["details"] or "{}").get("feature_selection")):
            found[bank] = pd.DataFrame(rows)
    return found


def _select(
    run: Run, panel: DataFrame, census: Mapping[str, Census], banks: list[str]
) -> dict[str, pd.DataFrame]:
    """Runs feature selection, and returns each bank's rows of `feature_selection`."""
    study = run.study
    if not (study.selection.methods and study.feature_names and banks):
        return {}

    def work(task: Task, frame: pd.DataFrame) -> Iterator[Result]:
        rows = fitting.as_training_rows(frame, study, census[task.bank])
        yield "feature_selection", fitting.select(rows, study, census[task.bank], task_threads()), {}

    found = fan_out(training_rows(panel, study, census, banks), [Task(bank) for bank in banks], work, "")
    table = to_pandas(to_arrow(all_tables()["feature_selection"], found.get("feature_selection"), ""))
    table = table.drop(columns=["run_id", *([] if study.observations.segment else ["segment"])])
    return {str(bank): rows.drop(columns="bank_id") for bank, rows in table.groupby("bank_id")}


def fit_tasks(
    panel: DataFrame,
    study: Study,
    census: Mapping[str, Census],
    tasks: Sequence[Task],
    ids: Mapping[Key, str],
    selections: Mapping[str, pd.DataFrame],
    run_id: str,
    tally: Tally = UNCOUNTED,
    pools: BankModels | None = None,
) -> DataFrame:
    """Returns a frame of the tasks' packed rows of `models`. Banks start from the models in `pools`."""
    entries, estimators = {entry.name: entry for entry in study.models}, custom_estimators(study)

    def work(pools: BankModels, task: Task, frame: pd.DataFrame) -> Iterator[Result]:
        for name, estimator in estimators.items():
            register_estimator(estimator, name)
        own, entry = census[task.bank], entries[task.model]
        rows = fitting.as_training_rows(frame, study, own)
        # One config shapes every bank's model, so only all banks together must fill each bin.
        strict = task.bank == POOLED or len(census) == 1
        found = fitting.fit(entry, rows, study, selections.get(task.bank), task_threads(), pools, strict, own)
        is_thin = not own.has(study.training.min_defaults) and not entry.is_given
        if is_thin and found["status"] == "trained":
            note = (
                f"Fitted on only {own.defaulters} defaulted borrowers and {own.others} non-defaults, "
                "with no larger pool to use."
            )
            found["reason"] = " ".join(filter(None, [note, found["reason"]]))
        found |= _identity(ids[task.bank, task.model], found["status"], own, run_id)
        trained = found["model_id"] if found["status"] == "trained" else None
        yield "models", pd.DataFrame([found]), {"type": entry.type, "fitted_model_id": trained}

    rows = training_rows(panel, study, census, sorted({task.bank for task in tasks}))
    return distribute_with_models(rows, tasks, pools or BankModels({}, {}, {}), work, run_id, tally=tally)


def _failure_id(model_id: str, run_id: str) -> str:
    """Returns the id of a failed fit. It differs from the model's, so that the next run tries again."""
    return f"{model_id}-{run_id}"


def _identity(model_id: str, status: str, census: Census, run_id: str) -> dict[str, Any]:
    return {
        "model_id": _failure_id(model_id, run_id) if status == "failed" else model_id,
        "training_rows": census.defaults + census.others,
        "training_defaults": census.defaults,
        "format_version": FORMAT_VERSION,
    }


def _rows_on_pool(
    fallbacks: Mapping[str, str],
    census: Mapping[str, Census],
    ids: Mapping[Key, str],
    current: Mapping[Key, Mapping[str, Any]],
    study: Study,
    run_id: str,
) -> list[dict[str, Any]]:
    """Returns the new rows of `models` for the banks that use the pooled model."""
    blank = dict.fromkeys(column.name for column in all_tables()["models"].columns)
    rows = []
    for bank, why in fallbacks.items():
        for entry in study.models:
            if (bank, entry.name) in current:
                continue
            pooled = current[POOLED, entry.name]
            if pooled["status"] == "failed":
                status, ending = "failed", "The pooled model failed."
            else:
                status, ending = "pooled", "It uses the model pooled over all banks."
            rows.append(
                blank
                | {name: pooled[name] for name in ("model", "type", "fitted_model_id", "parameters")}
                | _identity(ids[bank, entry.name], status, census[bank], run_id)
                | {"bank_id": bank, "status": status, "reason": f"{why} {ending}", "run_id": run_id}
            )
    return rows


def _details(rows: Sequence[Mapping[str, Any]], run_id: str) -> dict[str, pa.Table | None]:
    """Unpacks the `details` of these rows of `models` into the tables that are declared `from_fit`."""
    parts: dict[str, dict[tuple, pa.Table]] = {
        name: {} for name, table in all_tables().items() if table.from_fit
    }
    for row in rows:
        for name, columns in json.loads(row.get("details") or "{}").items():
            table, keys = all_tables()[name], {"bank_id": row["bank_id"], "model": row["model"]}
            # All models of a bank repeat the rows of a table that is not by model.
            part = tuple(value for key, value in keys.items() if key in table.key)
            parts[name][part] = to_arrow(table, pd.DataFrame(columns, dtype=object), run_id, keys)
    return {name: pa.concat_tables(found.values()) if found else None for name, found in parts.items()}
