"""The back-tests of LGD and conversion factors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pandas as pd

from pdspark.report import formats as f
from pdspark.report.blocks import Block, Column, Note, Section, listing
from pdspark.report.quarterly.quarter import Quarter, RatedBank
from pdspark.report.results import where

_LEVEL = 0.05
PARAMETERS = {
    "lgd": "LGD",
    "conversion_factor": "Conversion factor",
    "exposure": "Exposure near the limit",
    "elbe": "ELBE",
    "lgd_in_default": "LGD in default",
}
_TESTS = {"t_test": "t-test", "gauc": "Generalised AUC", "psi": "PSI"}


def _value(value: float) -> str:
    """A share to three decimals, or the amount that a line near its limit is tested by."""
    return f.amount(value) if pd.notna(value) and abs(value) >= 1000 else f.fixed(value)


_COLUMNS: list[Column] = [
    *(("Parameter", "parameter", f.text), ("Pool", "pool", f.text), ("Test", "test", f.text)),
    *(
        ("Defaults", "defaults", f.count),
        ("Estimated", "estimated", _value),
        ("Realised", "realised", _value),
    ),
    *(("Figure", "figure", f.fixed), ("p", "p_value", f.p_value), ("Why not tested", "reason", f.text)),
]


def back_test_blocks(rows: pd.DataFrame, title: str, first: Sequence[Column] = ()) -> Iterator[Block]:
    """Yields a warning for each test of the whole book that rejects, and then these `loss_tests`.

    Those by pool are listed for the latest period alone.
    """
    is_main = rows["pool"] == "(all)"
    rows = rows.assign(order=rows["parameter"].map(list(PARAMETERS).index), is_main=is_main)
    rows = rows.sort_values(["as_of", "order", "pool"], ascending=[False, True, True])
    rows = rows.assign(parameter=rows["parameter"].map(PARAMETERS), test=rows["test"].map(_TESTS))
    latest = rows[rows["as_of"] == rows["as_of"].max()]
    for row in latest[latest["is_main"] & (latest["p_value"] < _LEVEL)].itertuples():
        what = "was higher than estimated" if row.test == "t-test" else "is ranked worse than at first"
        figures = f"{_value(row.realised)} against {_value(row.estimated)}, p {f.p_value(row.p_value)}"
        yield Note(f"{row.parameter} {what} in the year to {f.day(row.as_of)}: {figures}.", "warn")
    note = (
        "The ECB sets no pass mark. A small p says that the estimates were too low, that ELBE was off either "
        "way, or that the generalised AUC has fallen from its first value."
    )
    columns = [*first, *_COLUMNS]
    yield listing(title, "loss_tests", rows[rows["is_main"]].drop(columns="pool"), columns, note, most=200)
    yield listing(
        "By pool, and in default", "loss_tests", latest[~latest["is_main"]], columns, folded=True, most=200
    )


def rejections(quarter: Quarter) -> Iterator[Block]:
    """Yields a matter for the report's opening if a test of a whole book rejects in the latest period."""
    rows = where(quarter.tables["loss_tests"], pool="(all)")
    if len(rows := rows[(rows["as_of"] == quarter.day) & (rows["p_value"] < _LEVEL)]):
        names = f.listed([name for key, name in PARAMETERS.items() if key in set(rows["parameter"])])
        yield Note(f"Back-tests reject the loss estimates{quarter.at(rows['bank_id'])}: {names}.", "warn")


def _tests(bank: RatedBank) -> Iterator[Block]:
    if len(rows := bank.rows("loss_tests", as_of=bank.day)):
        yield from back_test_blocks(rows, f"The year to {f.day(bank.day)}")


LOSS_TESTS = Section(
    "LGD and conversion factors",
    "The approved estimates against the workouts that closed, and the lines that defaulted, in the year.",
    per_bank=_tests,
    absent="No loss estimates are approved for this bank.",
    optional=True,
)
