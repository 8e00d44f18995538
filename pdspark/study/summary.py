"""Builds the summary that ends a study: the models side by side, and each bank's champion."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator

import pandas as pd

from pdspark.config.study import Study
from pdspark.events import Summary
from pdspark.plain_text import printable, rounded, text_table
from pdspark.report.comparison import BY_BORROWER, compare_models, incumbent_of, split_reason
from pdspark.store.tables.study import POOLED
from pdspark.store.warehouse import Warehouse
from pdspark.study.validate.champions import latest_capital

_BANKS_SHOWN, _WIDTH = 6, 100
_OBJECTIONS = (
    ("fail", "It fails"),
    ("warn", "It has warnings on"),
    ("not testable", "The data are too few for"),
)


def summarise(tables: Warehouse, study: Study, caution: str, report: str | None) -> Summary:
    read = {name: tables.collect(name) for name in ("metrics", "current_models", "compliance", "champions")}
    types = {entry.name: entry.type for entry in study.models}
    incumbent = incumbent_of(types, study.benchmark)
    reference, capital = incumbent or study.benchmark, latest_capital(tables.collect("capital"), study)
    comparison, caption = compare_models(read, capital, list(types), reference)
    caption += " RWA is that of the latest period"
    if not study.observations.exposure:
        caption += ", with every exposure taken as 1: the config names none"
    if len(types) > 1:
        caption += f". Its change is against the {'incumbent' if incumbent else 'benchmark'}, {reference}"
    caption += f". {BY_BORROWER}" if study.facilities else "."
    if len(types) > 1 and study.compliance.champion != "highest_auc":
        caption += " The choice judges accuracy by the log loss on held-out training rows, not by this AUC."
    champions, compliance = read["champions"], read["compliance"]
    champions = champions[champions["bank_id"] != POOLED].sort_values("bank_id")
    places = [f"Tables: {tables.place('').removesuffix('.``')}"]
    if report:
        places.append(f"Report: {report}")
    parts = [
        models_table(comparison, several_banks=len(champions) > 1),
        textwrap.fill(caption, _WIDTH),
        *describe_champions(champions, compliance),
        caution,
        "\n".join(places),
    ]
    doubts = None
    if caution:
        doubts = "SELECT subject, evidence, cure FROM leakage"
    elif (champions["test_verdict"] == "fail").any() or not champions["compliant"].all():
        doubts = (
            "SELECT bank_id, sample, test, result, figure FROM compliance JOIN champions "
            "USING (bank_id, model) WHERE result <> 'pass'"
        )
    return Summary(comparison, "\n" + "\n\n".join(filter(None, parts)), doubts)


def models_table(comparison: pd.DataFrame, several_banks: bool) -> str:
    """Returns the comparison's main columns as text, with rounded amounts."""

    def written(name: str, write: Callable[[float], str]) -> pd.Series:
        texts = comparison[name].map(write, na_action="ignore")
        width = max(map(len, [name, *texts.dropna()]))
        return texts.map(lambda text: text.rjust(width), na_action="ignore")

    rows = comparison[["model", "auc"]].assign(
        rwa=written("rwa", rounded),
        rwa_density=written("rwa_density", "{:.1%}".format),
        rwa_change=written("rwa_change", "{:+z.1%}".format),
    )
    if several_banks:
        rows = rows.assign(verdicts=comparison["verdicts"], champion_at=comparison["champion"])
    else:
        rows["verdict"] = comparison["verdicts"].astype(object).replace("^1 ", "", regex=True)
    return text_table(rows.dropna(axis="columns", how="all"), ".3f")


def describe_champions(champions: pd.DataFrame, compliance: pd.DataFrame) -> Iterator[str]:
    """Yields for each bank its champion, why it was chosen, and the tests that it does not pass."""
    tests = compliance[(compliance["sample"] == "test") & (compliance["test"] != "verdict")]
    for row in champions.head(_BANKS_SHOWN).itertuples():
        own = tests[(tests["bank_id"] == row.bank_id) & (tests["model"] == row.model)]
        verdict = "There is no verdict on a test sample."
        if pd.notna(row.test_verdict):
            verdict = f"Its verdict on the test sample is '{row.test_verdict}'."
        for result, opening in _OBJECTIONS:
            if names := list(own.loc[own["result"] == result, "test"]):
                verdict += f" {opening} {', '.join(names)}."
        place = "" if row.bank_id == "all" else f" at {printable(row.bank_id, kept='')}"
        reason = split_reason({"model": row.model, "reason": row.reason})[0]
        lines = (textwrap.indent(textwrap.fill(text, _WIDTH - 2), "  ") for text in (reason, verdict))
        yield "\n".join([f"Champion{place}: {row.model}", *lines])
    if (others := len(champions) - _BANKS_SHOWN) > 0:
        yield f"The table champions has the other {others:,} banks."
