"""disclose: a rated period to EU CR6 and CR9 and the ECB's validation statistics, as tables and a workbook.

A version goes whole into the history tables first, and `disclosures` marks it pending until it is in force.
"""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd

from pdspark import events
from pdspark.config.periods import Span, period_name
from pdspark.errors import PdsparkError
from pdspark.production.close import rated_periods
from pdspark.production.disclosure import Disclosure
from pdspark.production.upgrade import keep_earlier_ratings
from pdspark.report.workbook import render_workbook
from pdspark.store.arrow import to_arrow, to_pandas
from pdspark.store.disclosures import FIGURES, disclosed
from pdspark.store.filings import require_finished
from pdspark.store.part import Part
from pdspark.store.run import Run
from pdspark.store.tables import all_tables
from pdspark.store.warehouse import Warehouse
from pdspark.study.documents import beside_report, require_report_place, save, storage_of


def disclose(run: Run, span: Span) -> pd.DataFrame:
    """Returns the period's rows of `cr6`."""
    tables = run.tables
    require_report_place(tables, run.study)
    keep_earlier_ratings(run)
    require_finished(tables)
    day = _period(tables, span)
    new, part, workbook = Disclosure(run, day), Part([day]), _workbook_file(run, day)
    earlier = (rows := disclosed(tables))[part.holds(rows)]
    if earlier.empty:
        _file(tables, new, part)
    elif (change := _difference(tables, new.figures, part)) is None:
        _confirm(tables, new, part)
        events.note(f"the figures are those that run {earlier['run_id'].iloc[0]} disclosed")
    elif day in tables.closed_periods():
        if storage_of(tables, workbook).stat(workbook) is None:
            _write_workbook(run, part)
        raise PdsparkError(
            f"The period {period_name(day)} is closed, and its disclosure stands, though today's "
            f'figures differ: {change}. To replace it: pdspark reopen --period {day} --note "why"'
        )
    else:
        _write_workbook(run, part, f"-{earlier['run_id'].iloc[0]}")
        # Should the run stop, no workbook may pass for the new version's.
        storage_of(tables, workbook).remove(workbook)
        _file(tables, new, part)
        events.note(
            f"this replaces the disclosure of run {earlier['run_id'].iloc[0]}: {change}. "
            "The old one stays in the history tables, and in a workbook named after that run"
        )
    events.note(
        f"CR6 of {period_name(day)} reconciles to ratings_capital. Workbook: {_write_workbook(run, part)}"
    )
    return _stored(tables, "cr6", part)


def _period(tables: Warehouse, span: Span) -> date:
    """A year stands for its last period, but not for an earlier one while that is unrated."""
    days = rated_periods(tables, span)
    if len(days) > 1 and f"{days[-1]:%Y-%m}" != f"{span[1]:%Y-%m}":
        raise PdsparkError(
            f"A disclosure is of one date, and no period of {span[1]:%Y-%m} is rated. "
            f"Name one of {', '.join(map(period_name, days[-4:]))} with --period."
        )
    return days[-1]


def _stored(tables: Warehouse, name: str, part: Part) -> pd.DataFrame:
    rows = tables.collect(name)
    order = [{"pd_range": "row_code"}.get(key, key) for key in all_tables()[name].key]
    return rows[part.holds(rows)].sort_values(order, ignore_index=True)


def _difference(tables: Warehouse, figures: Mapping[str, pd.DataFrame], part: Part) -> str | None:
    """The first figure that differs by more than the order of summing explains."""
    for name, rows in figures.items():
        table = all_tables()[name]
        key = [column for column in table.key if column != "as_of"]
        old, new = _stored(tables, name, part), to_pandas(to_arrow(table, rows, ""))
        old, new = (each.set_index(key).select_dtypes("number").astype(float) for each in (old, new))
        if strangers := sorted(set(old.index) ^ set(new.index)):
            return f"only one version of {name} has the row {', '.join(map(str, strangers[0]))}"
        new = new.reindex(old.index)
        for row, column in np.argwhere(~np.isclose(old, new, rtol=1e-9, atol=1e-12, equal_nan=True))[:1]:
            then, now = (f"{each.iat[row, column]:,.10g}".replace("nan", "empty") for each in (old, new))
            place = ", ".join(map(str, old.index[row]))
            return f"in {name} ({place}), {old.columns[column]} goes from {then} to {now}"
    return None


def _file(tables: Warehouse, new: Disclosure, part: Part) -> None:
    for name, rows in new.figures.items():
        tables.write_small(f"{name}_history", rows, mode="append")
    record = tables.collect("disclosures")
    record.loc[part.holds(record), "status"] = "replaced"
    added = new.record.assign(
        as_of=pd.Timestamp(part.periods[0]), disclosed_at=datetime.now(UTC), run_id=tables.run_id
    )

    def mark(status: str) -> None:
        rows = [*record.to_dict("records"), *added.assign(status=status).to_dict("records")]
        tables.write_small("disclosures", pd.DataFrame(rows))

    mark("pending")
    for name, rows in new.figures.items():
        tables.write_small(name, rows, part=part)
    mark("current")


def _confirm(tables: Warehouse, new: Disclosure, part: Part) -> None:
    """Ratings that were filed again to the same effect leave the disclosure as good as it was."""
    record, basis = tables.collect("disclosures"), new.record.set_index("bank_id")
    before, own = record.copy(), part.holds(record) & (record["status"] == "current")
    for name in ("ratings", "defaults", "notes"):
        record[name] = record[name].mask(own, record["bank_id"].map(basis[name]))
    if not record.equals(before):
        tables.write_small("disclosures", record)


def _workbook_file(run: Run, day: date, suffix: str = "") -> str:
    return beside_report(run.tables, run.study, f"disclosure-{period_name(day)}{suffix}.xlsx")


def _write_workbook(run: Run, part: Part, suffix: str = "") -> str:
    """Of the version in force."""
    tables, file = run.tables, _workbook_file(run, part.periods[0], suffix)
    record = (rows := disclosed(tables))[part.holds(rows)]
    book = render_workbook(record, *(_stored(tables, name, part) for name in FIGURES))
    cure = "Close it if it is open, or name another folder with report.path, and run `disclose` again."
    save(tables, file, book, "workbook", cure)
    return file
