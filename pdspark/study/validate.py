"""validate: `scores` to metrics, comparisons, the supervisor's tests and each bank's champion."""

from __future__ import annotations

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pdspark.capital.regimes import pd_floor
from pdspark.config.study import Study
from pdspark.register.quality import SAMPLES
from pdspark.store.arrow import to_arrow, to_pandas
from pdspark.store.lineage import new_stamp, require
from pdspark.store.run import Run
from pdspark.store.tables import all_tables
from pdspark.store.tables.study import POOLED
from pdspark.study.champions import champions
from pdspark.study.rounds import learning_curves
from pdspark.validation.comparison import compare
from pdspark.validation.economics import against_benchmark
from pdspark.validation.evaluation import evaluate
from pdspark.validation.french import beside_the_study
from pdspark.validation.supervisory import supervise
from pdspark.workers.drift import feature_drift, worst_features
from pdspark.workers.fanout import Result, Task, distribute, gather
from pdspark.workers.fleet import Fleet, current_fleet, pooled_banks
from pdspark.workers.held_out import retail_banks
from pdspark.workers.readiness import warn_of_large_bank
from pdspark.workers.score_counts import training_sample
from pdspark.workers.scored_rows import in_order, narrow
from pdspark.workers.tally import Tally, counting

TABLES = (
    "metric_slices",
    "curves",
    "economics",
    "comparisons",
    "pairwise_tests",
    "pd_shifts",
    "grade_tests",
    "period_tests",
    "exposure_tests",
    "migrations",
)
_HELD_OUT = ("validation", "test")
# A task costs about as much as this many rows, before it has read any.
_TASK_ROWS = 5_000


def validate(run: Run) -> None:
    study, tables = run.study, run.tables
    stamp = new_stamp(study, "validate", require(tables, "score", study))
    fleet = current_fleet(tables, study, rated=True).with_stored(tables, "feature_profile")
    drift = feature_drift(
        tables.read("panel").where(F.col("sample").isin(*_HELD_OUT)), fleet, pool_together=True
    )
    moved = worst_features(drift[drift["as_of"].isna()], ["bank_id", "sample"])

    capital, served = tables.collect("capital"), pooled_banks(fleet)
    sizes = capital.drop_duplicates(["bank_id", "as_of"]).groupby("bank_id")["obligors"].sum().to_dict()
    rows = narrow(tables.read("scores"), study)
    if served:
        sizes[POOLED] = sum(sizes.get(bank, 0) for bank in served)
        rows = rows.union(
            rows.where(F.col("bank_id").isin(list(served))).withColumn("bank_id", F.lit(POOLED))
        )
    warn_of_large_bank(run.spark, max(sizes.values(), default=0))
    tasks = [
        Task(bank, member.model, size + _TASK_ROWS)
        for bank, size in sizes.items()
        for member in fleet.members[fleet.owner(bank)]
    ]
    retail = retail_banks(training_sample(tables.read("panel")), fleet, study)
    work = partial(_judge, fleet.only(), study, moved, retail)
    banks = [
        Task(bank, size=size + _TASK_ROWS)
        for bank, size in sizes.items()
        if len(study.models) > 1 and size >= 2 * study.evaluation.min_defaults
    ]
    with counting(run.spark, "assessments", len(tasks) + len(banks)) as tally:
        results = distribute(
            rows, tasks, work, tables.run_id, by_model=True, smallest=20 * _TASK_ROWS, tally=tally
        )
        found = gather(
            results.union(_comparisons(rows, banks, study, tables.run_id, tally)) if banks else results
        )

    systems = tables.collect("rating_systems")
    compliance = pa.concat_tables([_selection_tests(systems, tables.run_id), found["compliance"]])
    metrics = to_pandas(found["metrics"]) if "metrics" in found else tables.collect("metrics").iloc[:0]
    small: dict[str, pa.Table | pd.DataFrame | None] = {name: found.get(name) for name in TABLES}
    if "economics" in found:
        small["economics"] = against_benchmark(to_pandas(found["economics"]), study.benchmark)
    small["drift"] = drift.dropna(subset="as_of")
    small["auc_by_round"] = learning_curves(tables, fleet, study)
    small |= champions(systems, to_pandas(compliance), metrics, capital, study)
    periods = to_pandas(found["period_tests"]) if "period_tests" in found else None
    own = metrics[metrics["bank_id"] != POOLED]
    small |= beside_the_study(own, capital, periods, study)
    tables.write_all({**small, "compliance": compliance, "metrics": metrics}, stamp)


def _judge(
    fleet: Fleet,
    study: Study,
    moved: Mapping[tuple, tuple[str, float]],
    retail: frozenset[str],
    task: Task,
    frame: pd.DataFrame,
) -> Iterator[Result]:
    rows, horizon = in_order(frame), study.label.horizon_months
    system = fleet.system(fleet.member(task.bank, task.model))
    supervised = supervise(
        rows,
        system,
        study.compliance,
        grade_pds=system.floored_pds(pd_floor(study.capital)),
        horizon_months=horizon,
        retail=task.bank in retail,
        feature_psi={
            sample: moved[task.bank, sample] for sample in _HELD_OUT if (task.bank, sample) in moved
        },
    )
    for name, table in (*evaluate(rows, study.evaluation, horizon).items(), *supervised.items()):
        # The pool's rows are counted under their own banks, and no sum over a table may count them twice.
        if task.bank != POOLED or name in ("metrics", "curves", "compliance"):
            yield name, table, {}


def _comparisons(rows: DataFrame, banks: list[Task], study: Study, run_id: str, tally: Tally) -> DataFrame:
    names = [entry.name for entry in study.models]

    def work(task: Task, frame: pd.DataFrame) -> Iterator[Result]:
        samples, challengers = frame.pop("sample").to_numpy(), frame.pop("challenger").to_numpy()
        for sample in np.unique(samples):
            pds = {}
            # Every model has the same rows, so only its PDs are kept.
            for at in np.unique(challengers[samples == sample]):
                shared = in_order(frame[(samples == sample) & (challengers == at)])
                pds[names[at]] = shared["model_pd"]
            found = compare(
                shared, pds, study.benchmark, study.evaluation, study.seed, study.label.horizon_months
            )
            yield from ((name, table, {"sample": SAMPLES[sample]}) for name, table in found.items())

    number = F.call_function("array_position", F.array(*map(F.lit, names)), F.col("model")) - 1
    outcome = F.coalesce(*(name for name in ("default_flag", "second_flag") if name in rows.columns))
    held_out = rows.where(F.col("sample").isin([SAMPLES.index(name) for name in _HELD_OUT]))
    held_out = held_out.where(F.col("model_pd").isNotNull() & outcome.isNotNull())
    held_out = held_out.withColumn("challenger", number.cast("short"))
    held_out = held_out.drop("model", "grade", "exposure", *(f"slice_{name}" for name in study.slices))
    return distribute(held_out, banks, work, run_id, smallest=20 * _TASK_ROWS, tally=tally)


def _selection_tests(systems: pd.DataFrame, run_id: str) -> pa.Table:
    columns: dict[str, list[object]] = defaultdict(list)
    for row in systems[systems["bank_id"] == systems["scale_bank_id"]].itertuples():
        tests = json.loads(row.selection_tests)
        for name, values in (
            *tests.items(),
            *((key, [getattr(row, key)] * len(tests["test"])) for key in ("bank_id", "model")),
        ):
            columns[name] += values
    return to_arrow(all_tables()["compliance"], pa.table(columns), run_id)
