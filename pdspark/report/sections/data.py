"""What went in: rows, histories, fits, and the runs that wrote the tables."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pdspark.register.left_out import TOTALS, by_cause
from pdspark.report import formats as f
from pdspark.report.axes import Axis
from pdspark.report.blocks import (
    BANK,
    FEATURE,
    MODEL,
    SEGMENT,
    SOURCE,
    Block,
    Column,
    Note,
    Section,
    badge,
    input_versions,
    listing,
    matrix,
)
from pdspark.report.charts import OBSERVED, REFERENCE, Line, line_chart, ordered_pens
from pdspark.report.results import Bank, Results, first, records, spread
from pdspark.report.segments import segment_fits

_COHORTS = 8
_ROWS: list[Column] = [("Rows", "rows", f.count), ("Share", "share", f.rate)]


def _quality(results: Results) -> Iterator[Block]:
    if not results.setting("leakage.enabled"):
        yield Note("The leakage guard was switched off.", "warn")
    elif results.tables["leakage"].empty:
        yield Note("The leakage guard found nothing. It knows the common leaks, not every one.")
    yield from _history(results)

    def kind(*kinds: str) -> pd.DataFrame:
        return pd.concat([results.rows("data_quality", kind=name) for name in kinds])

    totals = by_cause(kind("total", "sample", "rejected")).query("kind != 'rejected'")
    sources = spread(totals[totals["source"] != "panel"], "source", "rule", "rows")
    sources = sources.merge(results.rows("data_quality", rule="rows_read")[["source", "detail"]], on="source")
    counts = [(heading, rule, f.count) for rule, heading in TOTALS.items()]
    yield listing("Rows by source", "data_quality", sources, [SOURCE, ("Place", "detail", f.text), *counts])
    panel = spread(totals[totals["source"] == "panel"], "source", "rule", "rows")
    names = ("rows", "train", "validation", "embargo", "test", "defaults", "in_default", "unlabelled")
    yield listing(
        "Rows in the panel", "data_quality", panel, [(f.words(n).capitalize(), n, f.count) for n in names]
    )
    columns = [SOURCE, ("Rule", "rule", f.text), *_ROWS, ("Detail", "detail", f.text)]
    note = "The table rejected_rows keeps each row left out; report.example_rows quotes one for each rule."
    yield listing(
        "Rows left out, rows matched by joins, and warnings",
        "data_quality",
        kind("warning", "rejected", "join"),
        columns,
        note,
    )
    missing = kind("missing").sort_values("rows", ascending=False, kind="stable")
    missing = missing[missing["rows"] > 0].assign(
        rule=lambda rows: rows["rule"].astype(str).str.removeprefix("missing:")
    )
    yield listing(
        "Missing values", "data_quality", missing, [("Feature", "rule", f.text), *_ROWS], folded=True
    )
    columns = [SOURCE, ("Note", "detail", f.text)]
    yield listing("How the sources were read", "data_quality", kind("note"), columns, folded=True)
    columns = [*([BANK] if len(results.banks) > 1 else []), MODEL, ("Reason", "reason", f.text)]
    yield listing("Failed fits", "current_models", results.rows("current_models", status="failed"), columns)


def _history(results: Results) -> Iterator[Block]:
    curves, months = results.rows("vintage_curves", curve="cohort"), Axis("Months on book", scale="whole")
    cohorts = list(curves.groupby("cohort"))
    if cohorts:
        picked = np.unique(np.linspace(0, len(cohorts) - 1, _COHORTS).round().astype(int))
        lines = [
            Line(f"{cohorts[at][0]:%Y-%m}", pen, cohorts[at][1]["month"], cohorts[at][1]["share"])
            for at, pen in zip(picked, ordered_pens(len(picked)), strict=True)
        ]
        note = (
            f"{len(picked)} of {len(cohorts)} cohorts, evenly spaced." if len(picked) < len(cohorts) else ""
        )
        y = Axis("Share ever bad", f.round_percent, "zero")
        yield line_chart("Vintage curves", "vintage_curves", lines, months, y, note)
    decay = results.rows("vintage_curves", curve="decay")
    if fit := first(decay):
        lines = [
            Line("observed", OBSERVED, decay["month"], decay["share"], "points"),
            Line("fitted", REFERENCE, decay["month"], decay["fitted"]),
        ]
        note = f"The fit is {f.fixed(fit['a'])} exp(-{f.fixed(fit['b'])} month) + {f.fixed(fit['c'])}."
        y = Axis("Share in the risk status", f.round_percent)
        yield line_chart("The decay curve behind the vintage score", "vintage_curves", lines, months, y, note)
    if moves := records(results.tables["roll_rates"]):
        down, across = (
            dict(sorted({row[f"{end}_order"]: row[f"{end}_status"] for row in moves}.items()))
            for end in ("from", "to")
        )
        rates = {(row["from_order"], row["to_order"]): row["roll_rate"] for row in moves}
        note = f"Where the borrowers of each status are {f.counted(int(moves[0]['months']), 'month')} later."
        yield matrix(
            "Roll rates", "roll_rates", "From \N{RIGHTWARDS ARROW} to", rates, (down, across), note=note
        )


def _fits(bank: Bank) -> Iterator[Block]:
    columns = [
        MODEL,
        ("Family", "type", f.text),
        ("Status", "status", badge),
        ("Training rows", "training_rows", f.count),
        ("Defaults", "training_defaults", f.count),
        ("Cross-validated AUC", "cv_auc", f.fixed),
        ("Log loss", "cv_log_loss", f.fine),
        ("Remarks", "reason", f.text),
    ]
    yield listing("Models and their training data", "current_models", bank.rows("current_models"), columns)
    yield segment_fits(bank.rows("segment_fits"))
    columns = [
        SEGMENT,
        FEATURE,
        ("Kept", "kept", f.yes_no),
        ("VIF", "vif", f.number),
        ("Stability", "stability", f.percent),
        ("Boruta", "boruta", f.percent),
        ("SHAP share", "shap", f.percent),
        ("Reason", "reason", f.text),
    ]
    yield listing(
        "Feature selection", "feature_selection", bank.rows("feature_selection"), columns, folded=True
    )


def _provenance(results: Results) -> Iterator[Block]:
    writers: dict[str, list[str]] = {}
    for name, table in results.tables.items():
        if name != "runs" and not table.empty:
            writers.setdefault(table["run_id"].iloc[0], []).append(name)
    runs = results.tables["runs"]
    runs = runs[runs["run_id"].isin(writers)]
    columns = [
        ("Run", "run_id", f.text),
        ("Command", "command", f.text),
        ("pdspark", "product_version", f.text),
        ("Spark", "spark_version", f.text),
    ]
    yield listing("Runs", "runs", runs, columns)
    columns = [columns[0], ("Tables written", "tables", f.text)]
    written = runs.assign(tables=[", ".join(writers[run]) for run in runs["run_id"]])
    yield listing("The tables that each run wrote", "runs", written, columns, folded=True)
    preparing = runs[runs["run_id"].isin(results.tables["data_quality"]["run_id"])]
    yield input_versions("Versions of the inputs", preparing["input_versions"].dropna())


DATA_QUALITY = Section(
    "Data quality", "Every row that was read is either kept or left out by a named rule.", _quality, _fits
)
PROVENANCE = Section(
    "Provenance", "The runs behind this report. The table runs holds the whole config of each.", _provenance
)
