"""Writes `rating_scale` and `rating_systems`, with the evidence that champions are chosen on."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pdspark import events
from pdspark.capital.regimes import pd_floor
from pdspark.config.study import Study
from pdspark.errors import PdsparkError
from pdspark.rating.build import describe_stray_dates, misfit
from pdspark.rating.central_tendency import doubt_about
from pdspark.rating.held_out import FoldScale, fold_scales, summed
from pdspark.rating.system import RatingSystem
from pdspark.scoring.mortgage_floor import with_lgd_uplift
from pdspark.store.arrow import to_pandas
from pdspark.store.lineage import new_stamp, require
from pdspark.store.run import Run
from pdspark.store.tables.study import POOLED
from pdspark.study.current_models import current_bank_models
from pdspark.study.rate.held_out import held_out_evidence, retail_banks, with_judged
from pdspark.study.rate.scales import build_for
from pdspark.study.rate.score_counts import (
    FINAL,
    in_fewer_parcels,
    score_training,
    training_sample,
    unpack_counts,
)
from pdspark.study.train.training_sets import fold_of
from pdspark.tasks.bank_models import BankModels, pooled_banks
from pdspark.tasks.per_model import Result, Task, gather
from pdspark.tasks.ship_models import distribute_with_models


def rate(run: Run) -> None:
    study, tables = run.study, run.tables
    inherited = require(tables, "train", study)
    bank_models = current_bank_models(tables, study, rated=False).with_stored(
        tables, "artifact", "fold_artifacts"
    )
    served = pooled_banks(bank_models)
    panel = with_lgd_uplift(tables.read("panel"), study.capital)
    training = training_sample(panel).withColumn("_fold", fold_of(study))
    tasks = [
        Task(model_bank, model_ref.model, bank_models.training_rows(model_ref) + 1)
        for model_bank, model_refs in bank_models.model_refs.items()
        for model_ref in model_refs
    ]
    unfolded = {
        m.fitted_id
        for model_refs in bank_models.model_refs.values()
        for m in model_refs
        if not bank_models.has_folds(m)
    }
    shipped = bank_models.only("artifact") if study.own_columns else bank_models.only()
    work = partial(_build, study, served, unfolded)
    counts, judged = score_training(
        with_judged(training, study.label.horizon_months), bank_models, study, served
    )
    counts = in_fewer_parcels(counts, max(row["training_rows"] or 0 for row in bank_models.stored.values()))
    found = gather(distribute_with_models(counts, tasks, shipped, work, tables.run_id, by_model=True))

    systems = to_pandas(found["rating_systems"])
    texts = systems.set_index(["bank_id", "model"])["system"]
    _check_settings(texts, study)
    for model_bank, model_refs in bank_models.model_refs.items():
        model_refs[:] = [
            replace(model_ref, system=texts[model_bank, model_ref.model]) for model_ref in model_refs
        ]
    reported = {(row.bank_id, row.model): json.loads(row.selection_evidence) for row in systems.itertuples()}
    scales = {key: [FoldScale(*scale) for scale in found["folds"]] for key, found in reported.items()}
    retail = retail_banks(training, bank_models, study)
    systems = systems.filter(regex="^(?!selection_)").merge(
        held_out_evidence(judged, bank_models, study, scales, retail), on=["bank_id", "model"], how="left"
    )
    copies = systems[systems["bank_id"] == POOLED].drop(columns="bank_id")
    systems = pd.concat([systems, pd.DataFrame({"bank_id": served}, dtype=object).merge(copies, how="cross")])
    systems["model_id"] = [
        bank_models.model_ids[key] for key in zip(systems["bank_id"], systems["model"], strict=True)
    ]
    stamp = new_stamp(study, "rate", inherited, sorted(texts))
    tables.write_all({"rating_scale": found.get("rating_scale"), "rating_systems": systems}, stamp)
    strays = [found["stray_dates"] for found in reported.values() if found["stray_dates"]]
    if strays:
        events.warn(f"{strays[-1]}; see rating_systems.notes")


def _check_settings(texts: pd.Series, study: Study) -> None:
    """Warns of scales that do not fit the names or the central tendency. `texts` are by bank and model.

    It stops where the names fit none of a bank's scales, as nothing could then be approved.
    """
    if not (study.rating.names or study.rating.central_tendency):
        return
    misfits, doubts = [], []
    for bank, own in texts.groupby(level="bank_id"):
        systems = {f"{bank}, {model}": RatingSystem.from_json(text) for (_, model), text in own.items()}
        found = [f"{at}: {said}" for at, system in systems.items() if (said := misfit(system, study.rating))]
        if len(found) == len(systems):
            raise PdsparkError(found[0])
        misfits += found
        doubts += [f"{at}: {said}" for at, system in systems.items() if (said := doubt_about(system))]
    for said in misfits[:5]:
        events.warn(f"{said} Until then its grades go by their numbers, and it cannot be approved.")
    for said in doubts[:1]:
        events.warn(f"{said} `approve` will ask for a reason.")


def _build(
    study: Study,
    served: Sequence[str],
    unfolded: set[str],
    bank_models: BankModels,
    task: Task,
    frame: pd.DataFrame,
) -> Iterator[Result]:
    """Builds one model's rating system from its counts, and yields its rows. Runs on a worker.

    `served` are the banks that use the pooled model, and `unfolded` the ids of models without fold models.
    """
    of_final = frame["kind"] == FINAL
    by_bank = unpack_counts(frame.loc[~of_final, "packed"])
    final = summed(unpack_counts(frame.loc[of_final, "packed"])) if of_final.any() else None
    counts, model_ref = summed(by_bank), bank_models.model_ref(task.bank, task.model)
    entry = next(entry for entry in study.models if entry.name == task.model)
    model = bank_models.model(model_ref) if entry.own_columns else None
    build = partial(build_for, entry, model, study.label.horizon_months, final)
    system = build(counts, study.rating)
    floor = pd_floor(study.capital)
    # A model of its own columns is no fit, so it needs no fold models to be held out.
    can_hold_out = model is not None or model_ref.fitted_id not in unfolded
    folds = (
        fold_scales(system, by_bank, study.rating, study.training.out_of_fold, build) if can_hold_out else []
    )
    summary = {
        "method": system.method,
        "grades": system.grades,
        "long_run_rate": system.long_run_rate,
        "central_tendency": system.central_tendency,
        "out_of_fold": study.rating.out_of_fold and model is None,
        "notes": " ".join(system.notes) or None,
        "system": system.to_json(),
        # For the driver only, which replaces it with the evidence before it writes.
        "selection_evidence": json.dumps({"folds": folds, "stray_dates": describe_stray_dates(counts)}),
    }
    yield "rating_systems", pd.DataFrame([summary]), {"scale_bank_id": task.bank}
    if task.bank == POOLED:
        bounds = np.searchsorted(by_bank["bank"], np.arange(1, len(served) + 2))
        parts = {bank: by_bank.iloc[bounds[at] : bounds[at + 1]] for at, bank in enumerate(served)}
    else:
        parts = {task.bank: counts}
    if parts:
        scales = pd.concat(
            {bank: system.scale_rows(rows) for bank, rows in parts.items()}, names=["bank_id", None]
        )
        scales["grade_pd"] = np.maximum(scales["grade_pd"], floor)
        yield "rating_scale", scales.reset_index("bank_id"), {"scale_bank_id": task.bank}
