"""Files ratings so that none is ever lost.

A version goes whole into the history tables first. `filings` then marks it pending, and it is copied over
the current rows. So a run that is killed has changed nothing yet, or can be finished from what is stored.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from datetime import UTC, datetime

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pdspark import events
from pdspark.capital.totals import capital_table
from pdspark.config.capital import Capital
from pdspark.config.facilities import by_facility
from pdspark.config.periods import period_name
from pdspark.register.plan import KEYS
from pdspark.store.filings import CELL, filings
from pdspark.store.part import Part
from pdspark.store.run import Run
from pdspark.store.schema import Column
from pdspark.store.tables.production import RATINGS_CAPITAL
from pdspark.store.warehouse import Warehouse
from pdspark.validation.delivery import PREFIX
from pdspark.workers.capital_rules import capital_warnings
from pdspark.workers.deliveries import kept_inputs
from pdspark.workers.facilities import as_facilities
from pdspark.workers.fleet import Fleet
from pdspark.workers.scoring import capital_totals, term_column, term_columns

ROW_TABLES = ("ratings", "facility_ratings")


@dataclass
class Version:
    part: Part
    ratings: DataFrame
    capital: pd.DataFrame
    warnings: pd.DataFrame


def stored_terms(rows: DataFrame) -> list[Column]:
    """The capital terms of every config that has written to a table."""
    named = ((name.removeprefix("term_"), kind) for name, kind in rows.dtypes if name.startswith("term_"))
    return [term_column(name, "number" if kind == "double" else "text") for name, kind in named]


def version_of(tables: Warehouse, name: str, part: Part, run_id: str) -> DataFrame:
    return part.of(tables.read(f"{name}_history")).where(F.col("run_id") == run_id)


def totals_of(facilities: DataFrame, fleet: Fleet, capital: Capital) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of `ratings_capital` and of `ratings_capital_warnings`."""
    totals = capital_totals(facilities, fleet, capital, every_calibration=False)
    table = capital_table(totals, capital, None)[[column.name for column in RATINGS_CAPITAL.columns]]
    return table, capital_warnings(totals, capital, "ratings_capital")


def add_version(
    run: Run, rated: DataFrame, fleet: Fleet, part: Part, facilities: DataFrame | None
) -> Version:
    """Without `facilities`, each borrower is one."""
    study, tables = run.study, run.tables
    terms, inputs = term_columns(study.capital), [each.column for each in kept_inputs(study)]
    tables.write("ratings_history", rated, extra=[*terms, *inputs], mode="append")
    ratings = version_of(tables, "ratings", part, tables.run_id)
    rules = study.capital if facilities is None else by_facility(study.capital)
    rows = as_facilities(ratings, {tables.run_id: rules}) if facilities is None else facilities
    tables.write("facility_ratings_history", rows, extra=term_columns(rules), mode="append")
    graded = version_of(tables, "facility_ratings", part, tables.run_id).where(F.col("grade").isNotNull())
    capital, warnings = totals_of(graded, fleet, rules)
    if facilities is not None:
        borrowers = {(bank, day): count for bank, day, count in ratings.groupBy(*CELL).count().collect()}
        capital["obligors"] = [borrowers[bank, day.date()] for bank, day in capital[CELL].to_numpy()]
    tables.write_small("ratings_capital_history", capital, mode="append")
    return Version(part, ratings, capital, warnings)


def announce(
    run: Run, version: Version, held: pd.DataFrame, tests: pd.DataFrame, approval: int
) -> pd.DataFrame:
    """Says what the version replaces, and marks it pending. Returns its rows of `filings`."""
    tables, part = run.tables, version.part
    old = (current := filings(tables))[part.holds(current)][[*CELL, "run_id", "rwa"]]
    new = version.capital[version.capital["regime"] == run.study.capital.regime]
    new = new[[*CELL, "obligors", "rwa"]].assign(as_of=new["as_of"].dt.date)
    rows = (
        held[part.holds(held)]
        .rename(columns={"rows": "delivered_rows"})
        .merge(new, on=CELL, how="outer")
        .merge(old.rename(columns={"run_id": "replaces", "rwa": "rwa_change"}), on=CELL, how="outer")
        .fillna({"obligors": 0, "rwa": 0.0, "delivered_rows": 0})
    )
    rows["rwa_change"] = rows["rwa"] - rows["rwa_change"].astype(float)
    if len(old):
        changes = _changes(part.of(tables.read("ratings")), version.ratings)
        rows = rows.merge(changes.merge(old[CELL]), on=CELL, how="left")
        _tell_of_changes(rows)
    strays = tests.loc[tests["alert"] & (tests["test"] == f"{PREFIX}incomplete"), "as_of"]
    rows = rows.assign(
        status="pending",
        filed_at=datetime.now(UTC),
        approval=approval,
        is_incomplete=rows["as_of"].isin(set(strays)),
        inputs=json.dumps([each.column.name for each in kept_inputs(run.study)]),
        run_id=tables.run_id,
    )
    tables.write_small("filings", rows, mode="append")
    return rows


def _changes(old: DataFrame, new: DataFrame) -> pd.DataFrame:
    then, now = F.col("then"), F.col("grade")
    both = old.select(*KEYS, F.col("grade").alias("then")).join(new.select(*KEYS, "grade"), KEYS, "full")
    counts = {
        "grades_changed": then != now,
        "obligors_added": then.isNull(),
        "obligors_removed": now.isNull(),
    }
    found = both.groupBy(*CELL).agg(*map(F.count_if, counts.values())).collect()
    return pd.DataFrame(list(map(tuple, found)), columns=[*CELL, *counts])


def _tell_of_changes(rows: pd.DataFrame) -> None:
    replacing = rows[rows["replaces"].notna()]
    # A bank that the period lacked until now comes whole.
    whole = rows[rows["as_of"].isin(replacing["as_of"])]
    whole = whole.fillna({"obligors_added": whole["obligors"], "rwa_change": whole["rwa"]})
    totals = whole.groupby("as_of")[
        ["grades_changed", "obligors_added", "obligors_removed", "rwa", "rwa_change"]
    ].sum()
    for day, row in totals.iterrows():
        before = row["rwa"] - row["rwa_change"]
        share = f" ({row['rwa_change'] / before:+z.1%})" if before else ""
        events.note(
            f"replacing the ratings of {period_name(day)}: {row['grades_changed']:,.0f} grades change, "
            f"{row['obligors_added']:,.0f} borrowers come and {row['obligors_removed']:,.0f} go; "
            f"RWA goes from {before:,.0f} to {row['rwa']:,.0f}{share}. The old ones stay in ratings_history"
        )
    if gone := sorted(
        set(replacing.loc[(replacing["obligors"] == 0) & (replacing["obligors_removed"] > 0), "bank_id"])
    ):
        events.warn(
            f"these banks have no rows now, and lose their ratings: {', '.join(gone[:10])}. "
            "To replace only some banks' ratings, name them with --bank."
        )


def publish(tables: Warehouse, pending: pd.DataFrame) -> None:
    """Copies one run's version over the current rows."""
    run_id = pending["run_id"].iloc[0]
    part = Part(sorted(set(pending["as_of"])), sorted(set(pending["bank_id"])))
    # Old totals must not outlive the ratings that they were summed from.
    tables.write_small("ratings_capital", None, part=part)
    for name in ROW_TABLES:
        rows = version_of(tables, name, part, run_id)
        tables.write(name, rows, extra=stored_terms(rows), part=part)
    totals = tables.collect("ratings_capital_history")
    tables.write_small(
        "ratings_capital", totals[part.holds(totals) & (totals["run_id"] == run_id)], part=part
    )
    put_in_force(tables, "filings", part, run_id)


def put_in_force(tables: Warehouse, name: str, part: Part, run_id: str) -> None:
    """In the record `name`, the run's version takes the place of the current one, in one commit."""
    record = tables.collect(name)
    record.loc[part.holds(record) & (record["status"] == "current"), "status"] = "replaced"
    record.loc[part.holds(record) & (record["run_id"] == run_id), "status"] = "current"
    tables.write_small(name, record)


def finish_interrupted(tables: Warehouse) -> None:
    for (run_id, day), rows in filings(tables, "pending").groupby(["run_id", "as_of"]):
        publish(tables, rows)
        events.warn(f"the run {run_id} was stopped while it filed {period_name(day)}; that is now finished")
