"""Files provisions as `filing` files ratings: into the histories first, and then over the current rows."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from pyspark.sql import DataFrame

from pdspark import events
from pdspark.config.periods import period_name
from pdspark.production.filing import put_in_force, version_of
from pdspark.store.part import Part
from pdspark.store.provided import provided
from pdspark.store.schema import Column
from pdspark.store.tables.provisions import PROVIDED, STRESSED
from pdspark.store.warehouse import Warehouse

Frames = Mapping[str, pd.DataFrame]


def by_scenario(rows: DataFrame) -> list[Column]:
    names = (name for name in rows.columns if name.startswith("ecl_scenario_"))
    return [
        Column(name, "double", "The allowance were this scenario of the config certain") for name in names
    ]


def replace_small(tables: Warehouse, name: str, rows: pd.DataFrame | None, part: Part) -> None:
    """Makes no commit where there is nothing to write or to remove."""
    if (rows is not None and len(rows)) or part.holds(tables.collect(name)).any():
        tables.write_small(name, rows, part=part)


def file(tables: Warehouse, small: Frames, record: pd.DataFrame) -> None:
    """The run's rows are in `provisions_history` already. `record` are its rows of `provision_filings`."""
    for name, rows in small.items():
        tables.write_small(f"{name}_history", rows, mode="append")
    tables.write_small("provision_filings", record.assign(status="pending"), mode="append")
    _publish(tables, _part_of(record), tables.run_id, small)


def _part_of(record: pd.DataFrame) -> Part:
    return Part(sorted(set(record["as_of"])), sorted(set(record["bank_id"])))


def withdraw(tables: Warehouse, cells: pd.DataFrame) -> None:
    """For banks that have lost a period's ratings."""
    _publish(tables, _part_of(cells), "", {})


def _publish(tables: Warehouse, part: Part, run_id: str, small: Frames) -> None:
    # What was worked out from the old rows must not outlive them.
    for name in (*(table.name for table in reversed(STRESSED)), "provision_movements", "provision_totals"):
        replace_small(tables, name, None, part)
    rows = version_of(tables, "provisions", part, run_id)
    tables.write("provisions", rows, extra=by_scenario(rows), part=part)
    for table in PROVIDED:
        replace_small(tables, table.name, small.get(table.name), part)
    put_in_force(tables, "provision_filings", part, run_id)


def finish_interrupted(tables: Warehouse) -> None:
    for (run_id, day), record in provided(tables, "pending").groupby(["run_id", "as_of"]):
        part = _part_of(record)
        kept = {table.name: tables.collect(f"{table.name}_history") for table in PROVIDED}
        small = {name: rows[part.holds(rows) & (rows["run_id"] == run_id)] for name, rows in kept.items()}
        _publish(tables, part, run_id, small)
        events.warn(f"the run {run_id} was stopped while it filed {period_name(day)}; that is now finished")
