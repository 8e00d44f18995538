"""One bank's answer: which model, why, how it compares with the incumbent, and a table of the models."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from pdspark.report import formats as f
from pdspark.report.blocks import Block, Cell, Column, Note, Section, badge, listing
from pdspark.report.comparison import BY_BORROWER, rwa_totals, split_reason
from pdspark.report.results import Bank, Results, first, where
from pdspark.store.tables.study import POOLED

RECOMMENDED = Cell("Recommended", "good")
WITH_WARNINGS = Cell("Recommended, with warnings", "warn")
UNCONFIRMED = Cell("Unconfirmed", "unknown")
LEAKING = Cell("Check leakage first", "warn")
FAILS_TEST = Cell("Fails on test data", "bad")
NONE_COMPLIES = Cell("No model complies", "bad")
NO_MODEL = Cell("No model", "bad")
ADVISED = (RECOMMENDED, WITH_WARNINGS)


def standing(champion: dict[str, Any] | None, leaks: bool) -> Cell:
    """The badge of a bank's champion.

    It is recommended only if it complies on training data and on test data, and there is no sign of leakage.
    """
    if champion is None:
        return NO_MODEL
    if pd.isna(champion["compliant"]) or not champion["compliant"]:
        return NONE_COMPLIES
    verdict = f.text(champion["test_verdict"])
    if verdict == "fail":
        return FAILS_TEST
    if leaks:
        return LEAKING
    if verdict not in ("pass", "warn"):
        return UNCONFIRMED
    return RECOMMENDED if verdict == champion["selection_verdict"] == "pass" else WITH_WARNINGS


def bank_standing(results: Results, bank: str) -> Cell:
    return standing(results.champions.get(bank), not results.tables["leakage"].empty)


def subject(results: Results, model: str) -> str:
    """A model's name as it opens a headline."""
    return f"The incumbent, {model}," if model == results.incumbent else model


def title(bank: Bank) -> str:
    """The bank's answer in a few words."""
    status = bank_standing(bank.results, bank.name)
    if status not in ADVISED:
        return "No model can be recommended" + (" yet" if status in (LEAKING, UNCONFIRMED) else "")
    return f"{subject(bank.results, str(bank.model))} is recommended" + (
        ", with warnings" if status == WITH_WARNINGS else ""
    )


def why(bank: Bank) -> str:
    """Why the model was chosen, and what the test sample says of it."""
    champion, status = bank.champion, bank_standing(bank.results, bank.name)
    if champion is None:
        return "No model could be fitted and rated. Data quality says why."
    reason = "" if status == NONE_COMPLIES else split_reason(champion)[0]
    return " ".join([reason, *_verdict(bank, champion, status)]).strip()


def measured_on(champion: dict[str, Any]) -> str:
    """Says on which rows a reason's RWA was measured, since the reports show the latest book's beside it."""
    if pd.isna(champion["reason"]) or "RWA" not in champion["reason"]:
        return ""
    return "The models were compared on training rows of all years, not on the latest book."


def _tests(bank: Bank, result: str, *samples: str) -> list[str]:
    """The names of the champion's tests that have this result on any of these samples."""
    names: list[str] = []
    for sample in samples:
        bank_id = bank.name if sample == "test" else bank.model_bank
        rows = bank.results.rows("compliance", bank_id=bank_id, model=bank.model, sample=sample)
        names += [f.test_name(test) for test in where(rows, result=result)["test"] if test != "verdict"]
    return list(dict.fromkeys(names))


def _verdict(bank: Bank, champion: dict[str, Any], status: Cell) -> Iterator[str]:
    if status == NONE_COMPLIES:
        failed = f.listed(_tests(bank, "fail", "out_of_fold"))
        fault = f"fails on {failed}" if failed else f"has the verdict '{champion['selection_verdict']}'"
        yield f"No model passes the tests on training data. The best placed, {bank.model}, {fault}."
    elif status == FAILS_TEST:
        yield f"But on the test sample it fails on {f.listed(_tests(bank, 'fail', 'test'))}."
    elif champion["test_verdict"] not in ("pass", "warn"):
        yield "There are too few outcomes in the test sample to confirm that."
    else:
        how = ", with warnings," if champion["test_verdict"] == "warn" else ""
        yield f"It also passes{how} on the test sample, which played no part in the choice."
    if status == LEAKING:
        yield "Leakage may explain its results."


def doubts(bank: Bank) -> Note | None:
    """What stands behind the words `with warnings`."""
    if bank_standing(bank.results, bank.name) != WITH_WARNINGS:
        return None
    warned, untested = (_tests(bank, result, "test", "out_of_fold") for result in ("warn", "not testable"))
    parts = [f"There are warnings on {f.listed(warned)}."] if warned else []
    if untested := [name for name in untested if name not in warned]:
        parts.append(f"The data are too few to test {f.listed(untested)}.")
    return Note(" ".join([*parts, "The section Compliance has the figures."]), "warn")


def _ranking(bank: Bank, other: str) -> str:
    aucs = bank.held_out_rows("metrics", metric="auc").set_index("model")["value"].dropna()
    if bank.model not in aucs or other not in aucs:
        return ""
    test = {"model": bank.model, "horizon": "main", "test": "delong"}
    if other == bank.results.benchmark:
        delong = first(bank.held_out_rows("comparisons", **test))
    else:
        delong = first(bank.held_out_rows("pairwise_tests", other_model=other, **test))
    ours, theirs = aucs[bank.model], aucs[other]
    sample = "in-sample" if bank.sample == "train" else bank.sample
    figures = f"{sample} AUC of {f.fixed(ours)} against {f.fixed(theirs)}"
    figures = f"{'an' if bank.sample == 'train' else 'a'} {figures}"
    if pd.isna(delong.get("p_value")):
        return f"It has {figures}."
    if delong["p_value"] < 1 - bank.results.setting("evaluation.confidence"):
        return f"It ranks borrowers significantly {'better' if ours > theirs else 'worse'}, with {figures}."
    return f"It has {figures}, a gap that may be chance."


def rwa_phrase(totals: pd.DataFrame, name: str | None, other: str) -> str:
    """Such as `8.8 % less RWA: 912m against 1bn`, from `rwa_totals`; empty if either has no figure."""
    if pd.isna(change := totals["rwa_change"].get(name)):
        return ""
    size = f"{f.percent(abs(change))} {'less' if change < 0 else 'more'}" if change else "the same"
    return f"{size} RWA: {f.amount(totals['rwa'][name])} against {f.amount(totals['rwa'][other])}"


def against_reference(bank: Bank) -> Note | None:
    """The champion's accuracy and capital against the incumbent's or, without one, the benchmark's."""
    results, other = bank.results, bank.results.reference
    if bank.model in (None, other):
        return None
    parts = [_ranking(bank, other)]
    totals = rwa_totals(where(results.latest_capital, bank_id=bank.name), other)
    if phrase := rwa_phrase(totals, bank.model, other):
        parts.append(
            f"It {'needs' if bank_standing(results, bank.name) in ADVISED else 'would need'} {phrase}."
        )
    if first(bank.rows("compliance", model=other, sample="test", test="verdict")).get("result") == "fail":
        parts.append(f"The {results.role(other)} fails on the test sample.")
    if not any(parts):
        return None
    opening = f"{bank.model} against the {results.role(other)}, {other}."
    return Note(" ".join(filter(None, parts)), opening=opening)


def rwa_columns(results: Results) -> list[Column]:
    return [
        ("RWA", "rwa", f.amount),
        ("RWA density", "rwa_density", f.percent),
        (f"RWA against {results.reference}", "rwa_change", f.change),
    ]


def models_table(bank: Bank) -> Block:
    """A row for each model, with its verdicts, accuracy and capital."""
    results = bank.results

    def column(table: str, name: str, bank_id: str = bank.name, **equal: Any) -> pd.Series:
        return results.rows(table, bank_id=bank_id, **equal).set_index("model")[name]

    def named(name: str) -> Cell:
        roles = ["chosen" if name == bank.model else "", results.role(name)]
        return Cell(name, "model", aside=", ".join(filter(None, roles)) if len(results.models) > 1 else "")

    fits = column("current_models", "status", bank.model_bank)
    selection = column("compliance", "result", bank.model_bank, test="verdict", sample="out_of_fold")
    rows = pd.DataFrame(index=pd.Index(results.models, name="model")).assign(
        selection=selection.combine_first(fits[fits == "failed"]),
        loss=column("savings", "log_loss", bank.model_bank),
        verdict=column("compliance", "result", test="verdict", sample="test"),
        auc=column("metrics", "value", metric="auc", sample=bank.sample),
    )
    rows = rows.join(rwa_totals(where(results.latest_capital, bank_id=bank.name), results.reference))
    columns: list[Column] = [
        ("Model", "model", named),
        ("Verdict on training data", "selection", badge),
        ("Log loss", "loss", f.fine),
        ("Verdict on the test sample", "verdict", badge),
        (f"{bank.sample.capitalize()} AUC", "auc", f.fixed),
        *rwa_columns(results),
    ]
    notes = ["Accuracy is judged by the log loss on held-out training rows, where lower is better."]
    if bank.champion and bank.champion["rule"] == "highest_auc":
        notes = ["The choice goes by the AUC on held-out training rows."]
    if bank.champion:
        # The table has the figures that this sentence quotes.
        detail = re.sub(r"^Its log loss on .*?\.( |$)", "", split_reason(bank.champion)[1])
        notes += [detail, measured_on(bank.champion)]
    notes.append("RWA is risk-weighted assets in the latest period, and its density is RWA over exposure.")
    notes.append(BY_BORROWER if results.setting("facilities") else "")
    source, note = "champions, compliance, savings, metrics, capital", " ".join(filter(None, notes))
    return listing("The models", source, rows.reset_index(), columns, note)


def evidence(bank: Bank) -> list[Block]:
    """What follows a bank's answer."""
    return [against_reference(bank), models_table(bank), doubts(bank)]


def _choice(bank: Bank) -> Iterator[Block]:
    results = bank.results
    if len(results.detailed) == 1:  # The opening has all this.
        return
    text = why(bank)
    if bank.name == POOLED:
        text += f" These are the rows of {f.counted(len(results.pooled), 'small bank')} together."
    elif bank.model_bank == POOLED:
        text += " The bank uses the models that were fitted on all banks."
    status = bank_standing(results, bank.name)
    yield Note(text, status.kind, f"{status.text}.")
    yield from evidence(bank)


CHOICE = Section("Choice", "Which model each bank should use, and why.", per_bank=_choice)
