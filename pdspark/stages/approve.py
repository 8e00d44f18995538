"""Approvals: which model and rating system rates each bank, frozen until the next approval."""

from __future__ import annotations

import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from pdspark.config.study import Study
from pdspark.errors import PdsparkError
from pdspark.stages.fleet import Fleet, assemble, current_rows
from pdspark.stages.lineage import plain, require
from pdspark.stages.run import Run, say
from pdspark.store.tables.study import POOLED
from pdspark.store.warehouse import Warehouse

_TIMING = ("bank", "as_of", "period_length", "lag_months", "max_age_months", "prefix", "derived", "rolling")


def definitions(study: Study) -> dict[str, Any]:
    """What gives the models' inputs their meaning. A later config may add to this, but change none of it."""
    features = study.features
    found: dict[str, Any] = {"label.horizon_months": study.label.horizon_months}
    found |= {
        f"the feature {name}": "numeric" if name in study.numeric else "text" for name in study.model_inputs
    }
    found |= {
        f"the SQL of {name}": features.derived.get(name) or study.columns.get(name)
        for name in study.model_inputs
    }
    found |= {f"columns.{name}": sql for name, sql in study.columns.items()}
    found |= {
        f"the special codes of {name}": list(features.special_codes.get(name, ()))
        for name in (*study.numeric, *features.special_codes)
    }
    if {"total_exposure", "drawn_to_granted"} & set(features.cross_bank_names()):
        found["observations.exposure"] = study.observations.exposure
    if features.drawn_to_granted:
        found["features.drawn_to_granted"] = plain(features.drawn_to_granted)
    for at, join in enumerate(study.joins):
        found[f"joins.{at}"] = {key: value for key, value in plain(join).items() if key in _TIMING}
    return found


def approve(run: Run, model: str | None, banks: Sequence[str], note: str | None) -> pd.DataFrame:
    """Approves the champions, or `model`, of all banks or of `banks`. Other banks keep their approval."""
    study, tables = run.study, run.tables
    require(tables, "validate", study)
    rows = current_rows(tables, rated=True)
    known = sorted(set(tables.collect("current_models")["bank_id"]))
    if unknown := set(banks) - set(known):
        raise PdsparkError(f"The study has no bank {min(unknown)}. It has: {', '.join(known[:20])}.")
    if model is None:
        rows = rows.merge(tables.collect("champions")[["bank_id", "model"]], on=["bank_id", "model"])
    else:
        rows = rows[rows["model"] == model]
    if lacking := set(banks or known) - set(rows["bank_id"]):
        raise PdsparkError(
            f"{min(lacking)} has no trained {f'model {model}' if model else 'champion'}. See current_models, "
            "and name the model with --model or the other banks with --bank."
        )
    verdicts = tables.collect("compliance").query("sample == 'test' and test == 'verdict'")
    rows = rows[rows["bank_id"].isin(banks or known)].merge(
        verdicts[["bank_id", "model", "result"]].rename(columns={"result": "verdict"}), how="left"
    )
    if len(known) == 1:  # A lone bank is its own pool.
        rows = pd.concat([rows, rows.assign(bank_id=POOLED)])
    rows = rows[["bank_id", "model", "model_id", "fitted_model_id", "pooled", "verdict", "system"]]
    rows = rows.assign(
        pooled=rows["pooled"] | (rows["bank_id"] == POOLED), definitions=json.dumps(definitions(study))
    )
    if failing := sorted(rows.loc[(rows["verdict"] == "fail") & (rows["bank_id"] != POOLED), "bank_id"]):
        say(f"  warning: the approved model fails its tests on the test sample at {', '.join(failing[:10])}")
    earlier = tables.collect("approvals")
    staying = earlier[earlier["is_current"].astype(bool) & ~earlier["bank_id"].isin(rows["bank_id"])]
    return _add_approval(tables, pd.concat([staying[rows.columns], rows]) if len(staying) else rows, note)


def restore(run: Run, approval: int, note: str | None) -> pd.DataFrame:
    """Puts an earlier approval back in force, as a new one, so that the record stays whole."""
    earlier = run.tables.collect("approvals")
    rows = earlier[earlier["approval"] == approval]
    if rows.empty:
        raise PdsparkError(f"There is no approval {approval}. `pdspark approvals` lists them.")
    return _add_approval(run.tables, rows, note or f"Restores approval {approval}")


def _add_approval(tables: Warehouse, rows: pd.DataFrame, note: str | None) -> pd.DataFrame:
    earlier = tables.collect("approvals").assign(is_current=False)
    number = int(earlier["approval"].max()) + 1 if len(earlier) else 1
    rows = rows.assign(
        approval=number, is_current=True, approved_at=datetime.now(UTC), note=note, run_id=tables.run_id
    )
    tables.write_small("approvals", pd.DataFrame([*earlier.to_dict("records"), *rows.to_dict("records")]))
    return rows


def in_force(tables: Warehouse) -> pd.DataFrame:
    rows = tables.collect("approvals")
    if rows.empty:
        raise PdsparkError("No model is approved on this output. Run the study, then `pdspark approve`.")
    return rows[rows["is_current"].astype(bool)].sort_values("bank_id")


def approved_fleet(approved: pd.DataFrame, study: Study) -> Fleet:
    now = definitions(study)
    for text in approved["definitions"].unique():
        for key, frozen in json.loads(text).items():
            if key not in now or now[key] != frozen:
                raise PdsparkError(
                    f"The approved models were trained with {key}: {json.dumps(frozen)}, and this config has "
                    f"{json.dumps(now[key]) if key in now else 'none'}. Apply with the config of "
                    "the approved "
                    "study (it is in runs.config), or approve new models."
                )
    # A bank that was approved on an earlier pool keeps that pool's model.
    pool = approved.loc[approved["bank_id"] == POOLED, ["fitted_model_id", "system"]].to_numpy().tolist()
    return assemble(
        (
            row | {"pooled": row["pooled"] and [row["fitted_model_id"], row["system"]] in pool}
            for row in approved.to_dict("records")
        ),
        study,
    )
