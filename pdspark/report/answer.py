"""The opening of the report: what each bank should do, and what speaks against trusting that."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import pandas as pd

from pdspark.capital.cautions import warning_lines
from pdspark.report import choice
from pdspark.report import formats as f
from pdspark.report.axes import Axis
from pdspark.report.blocks import Block, Cell, Column, Note, fold, listing, model
from pdspark.report.charts import dot_chart
from pdspark.report.comparison import BY_BORROWER, compare_models, rwa_totals
from pdspark.report.results import Results, first, records, where

_NAMED = 3
_RULES = {
    "best_loss": "the most accurate model that passes the tests",
    "lowest_capital": "the most accurate model that passes the tests, unless another proves to need less RWA",
    "highest_auc": "the best-ranking model that passes the tests",
}


def _standings(results: Results) -> dict[str, Cell]:
    return {bank: choice.bank_standing(results, bank) for bank in results.banks}


def _recommended(results: Results) -> dict[str, str]:
    """The model of each bank that has a recommendation."""
    advised = [bank for bank, status in _standings(results).items() if status in choice.ADVISED]
    return {bank: results.champions[bank]["model"] for bank in advised}


def headline(results: Results) -> tuple[str, str]:
    """The answer in a few words, and the sentences that give the reason and account for every bank."""
    if len(results.detailed) == 1:
        return choice.title(results.detailed[0]), choice.why(results.detailed[0])
    standings = _standings(results)
    banks, tally = len(standings), Counter(standings.values())
    chosen, parts = Counter(_recommended(results).values()), []
    if chosen:
        share = "both" if banks == 2 else f"all {banks:,}"
        share = f"{chosen.total():,} of {banks:,}" if chosen.total() < banks else share
        name = choice.subject(results, next(iter(chosen))) if len(chosen) == 1 else "A model"
        title = f"{name} is recommended for {share} banks"
        rule = _RULES.get(first(results.tables["champions"]).get("rule", ""), _RULES["best_loss"])
        each = f.listed([f"{name} at {f.counted(size, 'bank')}" for name, size in chosen.most_common()], 10)
        parts.append(f"It is {rule}." if len(chosen) == 1 else f"Each takes {rule}: {each}.")
    else:
        waiting = tally[choice.LEAKING] or tally[choice.UNCONFIRMED]
        title = "No model can be recommended" + (" yet" if waiting else "")
    for cell, what in (
        (choice.WITH_WARNINGS, "the recommendation carries warnings"),
        (choice.LEAKING, "a model passes, but the leakage warnings come first"),
        (choice.UNCONFIRMED, "a model passes on training data, but the test sample cannot confirm it"),
        (choice.FAILS_TEST, "the chosen model fails on the test sample"),
        (choice.NONE_COMPLIES, "no model passes"),
        (choice.NO_MODEL, "no model could be rated"),
    ):
        if tally[cell]:
            few = tally[cell] <= _NAMED and cell.kind == "bad"
            named = f.listed(sorted(bank for bank, status in standings.items() if status == cell))
            parts.append(f"At {named if few else f.counted(tally[cell], 'bank')} {what}.")
    return title, " ".join(parts)


def overview(results: Results) -> Iterator[Block]:
    """Yields what follows the headline: the comparison with the incumbent, the models, and the cautions."""
    if len(results.detailed) == 1:
        yield from choice.evidence(results.detailed[0])
        yield from cautions(results)
        return
    yield _against_reference(results)
    yield _models_table(results)
    yield from cautions(results)
    yield _banks_table(results)
    yield fold("Charts of accuracy and capital, bank by bank", _side_by_side(results))


def cautions(results: Results) -> Iterator[Note]:
    """Yields the warnings to read before using any figure. Leakage is shown apart, above these."""
    if results.run["status"] == "failed":
        yield Note(f"The run that wrote these tables failed: {f.text(results.run['error'])}", "bad")
    failed = results.rows("current_models", status="failed")
    if not failed.empty:
        names = [row["model"] + results.at(row["bank_id"]) for row in records(failed)]
        yield Note(
            f"Left out because fitting failed: {f.listed(names)}. Data quality gives the reasons.", "bad"
        )
    if results.rows("metrics", sample="test").empty:
        yield Note(
            "There is no test sample with known outcomes, so no choice is confirmed on unseen rows.", "warn"
        )
    warnings = results.rows("data_quality", kind="warning")
    for row in records(warnings[warnings["rule"] != "unit_exposure"]):
        yield Note(f.text(row["detail"]), "warn")
    for line in warning_lines(results.tables["capital_warnings"]):
        yield Note(line, "warn")
    limits = []
    if not results.setting("observations.exposure"):
        limits.append("No exposure column is named, so every exposure is 1: read densities, not amounts.")
    if results.tables["capital"]["as_of"].nunique() == 1:
        limits.append(
            "The data have one period: no long-run average, migration or test over time is possible."
        )
    if len(results.models) == 1:
        limits.append("There is one model, so nothing is compared.")
    if limits:
        yield Note(" ".join(limits))


def _against_reference(results: Results) -> Note | None:
    """The RWA of the recommended models against the reference's, at the banks that would change."""
    other, capital = results.reference, results.latest_capital
    moving = {bank: name for bank, name in _recommended(results).items() if name != other}
    theirs = where(capital[capital["bank_id"].isin(moving)], model=other)
    ours = capital[capital["bank_id"].map(moving) == capital["model"]].assign(model="")
    phrase = choice.rwa_phrase(rwa_totals(pd.concat([ours, theirs]), other), "", other)
    if not phrase:
        return None
    text = f"{f.counted(len(moving), 'bank')} would take another model, and need {phrase}."
    return Note(text, opening=f"Against the {results.role(other)}, {other}.")


def _banks(count: int) -> str:
    return f.counted(count, "bank")


def _models_table(results: Results) -> Block:
    rows, note = compare_models(results.tables, results.latest_capital, results.models, results.reference)
    recommended = Counter(_recommended(results).values())
    columns: list[Column] = [
        ("Model", "model", lambda name: Cell(name, "model", aside=results.role(name))),
        ("Chosen at", "champion", _banks),
        ("Recommended at", "recommended", _banks),
        ("Verdicts", "verdicts", f.text),
        ("AUC", "auc", f.fixed),
        *choice.rwa_columns(results),
    ]
    note += " RWA is the risk-weighted assets of all banks' latest periods, were each to use the model."
    note += f" {BY_BORROWER}" if results.setting("facilities") else ""
    rows["recommended"] = [recommended[name] for name in rows["model"]]
    return listing("The models", "champions, compliance, metrics, capital", rows, columns, note)


def _side_by_side(results: Results) -> Iterator[Block]:
    """Yields the charts that compare all models' accuracy and capital, bank by bank."""
    titles = {bank.name: bank.title for bank in results.detailed}
    shown = pd.DataFrame({"bank_id": list(titles), "bank": list(titles.values())})
    aucs = results.with_failures(shown.merge(results.rows("metrics", sample="test", metric="auc")))
    capital = results.with_failures(shown.merge(results.latest_capital))
    changes = capital[capital["model"] != results.benchmark]
    for title, table, rows, column, axis in (
        ("Accuracy", "metrics", aucs, "value", Axis("Test AUC")),
        ("Capital", "capital", capital, "rwa_density", Axis("RWA density, latest period", f.round_percent)),
        (
            f"Capital against {results.benchmark}",
            "capital",
            changes,
            "rwa_change",
            Axis("Change in RWA", f.round_percent, "zero"),
        ),
    ):
        yield dot_chart(title, table, results.models, rows, ("bank", column), axis)


def _banks_table(results: Results) -> Block:
    standings, capital = _standings(results), results.latest_capital
    order = results.banks if results.largest != results.banks else sorted(results.banks)
    rows = pd.DataFrame({"bank_id": order}).merge(results.tables["champions"], how="left")
    rows = rows.merge(capital[["bank_id", "model", "obligors", "rwa", "rwa_density"]], how="left")
    theirs = where(capital, model=results.reference).set_index("bank_id")["rwa"]
    change = rows["rwa"] / rows["bank_id"].map(theirs[theirs > 0]) - 1
    rows["rwa_change"] = change.where(rows["model"] != results.reference)
    rows["standing"] = rows["bank_id"]
    rows["pooled"] = [bank in results.pooled for bank in order] if results.pooled else None
    columns: list[Column] = [
        ("Bank", "bank_id", f.text),
        ("Answer", "standing", standings.__getitem__),
        ("Chosen model", "model", model),
        ("Fitted on all banks", "pooled", f.yes_no),
        ("Borrowers", "obligors", f.count),
        ("Test AUC", "test_auc", f.fixed),
        *choice.rwa_columns(results),
    ]
    note = "The test sample plays no part in the choice. Borrowers and RWA are those of the latest period."
    folded = results.largest != results.banks
    return listing("Every bank", "champions, capital", rows, columns, note, folded, most=None)
