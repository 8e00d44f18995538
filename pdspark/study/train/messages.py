"""Tells the user what to know of the fits: doubts, changes by hand, and failures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa

from pdspark import events
from pdspark.config.study import Study
from pdspark.errors import PdsparkError
from pdspark.models.signs import WRONG_SIGN
from pdspark.store.run import Run
from pdspark.store.tables.study import POOLED


def warn_of_given_models(study: Study, fallbacks: Mapping[str, str]) -> None:
    """Warns where a given model feeds its challengers, or where its grade PDs mix several banks'."""
    for entry in (entry for entry in study.models if entry.is_given):
        if shared := [name for name in entry.own_columns if name in study.feature_names]:
            events.warn(
                f"features lists {' and '.join(shared)}, so the other models build on {entry.name} and "
                "cannot replace it. For a fair comparison, leave it out, or define it under `columns`."
            )
        if fallbacks and not (entry.settings()["pds"] or study.rating.pds):
            events.warn(
                f"At the banks on the pooled model, the grade PDs of {entry.name} are those of all banks "
                "together. To give each bank its own, study the given model alone."
            )


def warn_of_wrong_signs(rows: Sequence[Mapping[str, Any]]) -> None:
    """Warns of the first model with a wrong sign. A reused model has only its stored notes to tell of it."""
    if wrong := [row for row in rows if WRONG_SIGN in (row["reason"] or "")]:
        events.warn(f"{wrong[0]['model']} for {wrong[0]['bank_id']}: {wrong[0]['reason']}")


def note_hand_changes(changes: pa.Table | None) -> None:
    """Says what all changes by hand cost each model: the pooled one, where there are several banks."""
    # A model's last row is that of all its changes.
    rows = changes.to_pylist() if changes else []
    totals = {(row["bank_id"], row["model"], row["segment"]): row for row in rows}
    for (bank, model, segment), row in totals.items():
        if row["auc"] is not None and (bank == POOLED or (POOLED, model, segment) not in totals):
            whose = bank if segment is None else f"{bank}, segment {segment}"
            events.note(
                f"{model} for {whose}: out-of-fold AUC {row['auc']:.4f} with its changes by hand, "
                f"{row['auc'] + row['auc_cost']:.4f} without; see the table hand_changes"
            )


def report_failures(run: Run, rows: Sequence[Mapping[str, Any]], fallbacks: Mapping[str, str]) -> None:
    """Records the failed fits on the run, or raises if no fit succeeded."""
    failed = [row for row in rows if row["status"] == "failed" and row["bank_id"] not in fallbacks]
    if not failed:
        return
    lines = [f"  {row['model']} for {row['bank_id']}: {row['reason']}" for row in failed[:10]]
    text = "\n".join([f"{len(failed)} fits failed; the table models has them all:", *lines])
    if not any(row["status"] == "trained" for row in rows):
        raise PdsparkError(text)
    run.failures.append(text)
