"""The chapters on what the model is for, what it learnt from, and what it takes for a default."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pdspark.config.periods import NO_PERIOD
from pdspark.register.left_out import CAUSES, TOTALS, by_cause, cause_of
from pdspark.report import formats as f
from pdspark.report.blocks import SOURCE, listing
from pdspark.report.comparison import BY_BORROWER
from pdspark.report.document.approved_model import ApprovedModel
from pdspark.report.document.parts import (
    NOT_KEPT,
    Element,
    Heading,
    Points,
    Wanted,
    as_config_text,
    facts,
    prose,
)
from pdspark.report.results import first, records, spread
from pdspark.store.tables.study import POOLED

_RULES = {
    "unreadable_value": "A value could not be read",
    "invalid_value": "A key is missing, or a value is out of range",
    "duplicate": "The row repeats another",
    "conflict": "Another row has the same key and other values",
    "superseded": "A later row has the same key",
    "summed": "The row was added to another of the same borrower",
    "repeated_accounts": "The accounts merely repeat the last ones before a failure",
    "no_history": "The borrower has no repayment history",
    "no_event": "The event has no date",
}


def purpose(approved: ApprovedModel) -> Iterator[Element]:
    """Yields the chapter on what the model estimates, and for which book."""
    system, served, carry = approved.system, approved.served, approved.setting("carry")
    yield prose(
        f"The model {approved.model} estimates a borrower's probability of default (PD) within "
        f"{system.horizon_months} months. Its estimate places each performing borrower in one of "
        f"{f.counted(system.grades, 'grade')}, and a borrower in default takes grade {system.grades + 1}.",
        system.names and f"From the safest on, the grades are named {', '.join(system.names)}.",
        "Each grade has one PD, from which risk-weighted assets (RWA) and expected loss are worked out.",
        "The model estimates neither losses given default nor conversion factors.",
        carry and f"The study's config keeps these columns beside each rating: {', '.join(carry)}.",
    )
    if approved.bank == POOLED:
        yield prose(
            "It was fitted on the rows of all banks together.",
            f"Under this approval it rates {f.counted(len(served), 'bank')}: {f.listed(served, 40)}."
            if served
            else "No bank of the study uses it under this approval.",
            served
            and "Each of them can have a document of its own, from the command pdspark document --bank NAME.",
            "The model also rates any bank that the study never saw.",
        )
    elif approved.model_bank == POOLED:
        reason = first(approved.rows("current_models")).get("reason")
        yield prose(
            "The model was fitted on the rows of all banks together, not on this bank's alone.", reason
        )
    regime = approved.setting("capital.regime")
    if book := first(approved.rows("capital", regime=regime, calibration=system.calibration)):
        if not approved.setting("observations.exposure"):
            yield prose("The study named no exposure, so each borrower counts as 1 in the amounts below.")
        if approved.setting("facilities"):
            yield prose(BY_BORROWER)
        against = f"RWA of this book against the {approved.role(book['benchmark'])}, {book['benchmark']}"
        compared = book["benchmark"] != approved.model and pd.notna(book["rwa_change"])
        dated = "" if book["as_of"].date() == NO_PERIOD else f" on {f.day(book['as_of'])}"
        yield facts(
            f"The book at the end of the study{dated}",
            "capital",
            {
                "Borrowers": f.count(book["obligors"]),
                "Exposure value": f.amount(book["exposure"]),
                "Of which in default": f.amount(book["defaulted_exposure"]),
                "Capital rules": regime.upper(),
                "RWA, before the output floor": f.amount(book["rwa"]),
                "RWA over exposure": f.percent(book["rwa_density"]),
                "The same under the standardised approach": f.percent(book["standardised_density"]),
                "Expected loss": f.amount(book["expected_loss"]),
                against: f.change(book["rwa_change"]) if compared else None,
            },
        )
    yield Wanted(
        "The range of application: which exposures the model covers and which it does not, and why it suits "
        "them. How its ratings are used in lending, pricing and risk management.",
        "Regulation 2022/439, Art. 31(2)",
    )


def data(approved: ApprovedModel) -> Iterator[Element]:
    """Yields the chapter on the sources, the exclusions and the samples."""
    fitted, whose = approved.fitted, "all banks" if approved.model_bank == POOLED else "this book"
    yield prose(
        f"The model was fitted on {f.count(fitted['training_rows'])} rows of {whose}, of which "
        f"{f.count(fitted['training_defaults'])} ended in default. A row is one borrower at one date, so a "
        "borrower may count several times.",
        "pooling" in approved.details and "It also draws on a model that was fitted on all banks.",
    )
    if approved.has_evidence:
        yield from _sources(approved)
        yield from _exclusions(approved)
        yield from _samples(approved)
    else:
        yield NOT_KEPT
    yield Wanted(
        "Where each source comes from and how its quality is assured. Why each exclusion is justified, and "
        "that it does not bias the long-run default rate.",
        "Regulation 2022/439, Art. 37(1) and 42(1)",
    )
    yield Wanted(
        "Whether these data represent today's borrowers and lending standards"
        + (
            ", and whether other banks' data are relevant to this book." if approved.uses_other_banks else "."
        ),
        "Regulation 2022/439, Art. 37(2)",
    )


def _sources(approved: ApprovedModel) -> Iterator[Element]:
    yield Heading("Sources")
    totals = by_cause(approved.kept("data_quality")).query("kind == 'total'")
    totals = totals[totals["source"] != "panel"]
    sources = spread(totals, "source", "rule", "rows").merge(
        approved.kept("data_quality", rule="rows_read")[["source", "detail"]], on="source"
    )
    matched = approved.kept("data_quality", rule="observations_matched").set_index("source")["share"]
    columns = [
        *(SOURCE, ("Place", "detail", f.text)),
        *((heading, rule, f.count) for rule, heading in TOTALS.items()),
        ("Observations matched", "matched", f.percent),
    ]
    yield prose(
        "Every row that was read was either kept, or left out by a named rule.",
        approved.setting("observations.bank")
        and "These counts and those of the exclusions cover the whole study, with all its banks.",
    )
    yield listing(
        "Rows by source", "data_quality", sources.assign(matched=sources["source"].map(matched)), columns
    )
    if timing := [_timing(join) for join in approved.setting("joins") or () if join["as_of"]]:
        yield Points(timing)


def _place(source: dict) -> str:
    """A source's name, or else that of its file or table."""
    place = source.get("path") or source.get("table") or "a query"
    return source.get("name") or place.rstrip("/").rpartition("/")[2]


def _timing(join: dict) -> str:
    """Says in words when a joined row becomes known, and when it expires."""
    lag, age = join["lag_months"], join["max_age_months"]
    known = f"{f.counted(lag, 'month')} after its date" if lag else "on its own date"
    expiry = (
        "However old it is, it is used." if age is None else f"It is not used once over {age} months old."
    )
    return f"A row of {_place(join)} is taken to be known {known}. {expiry}"


def _exclusions(approved: ApprovedModel) -> Iterator[Element]:
    yield Heading("Exclusions")
    sources = [approved.setting(key) for key in ("observations", "label.events")]
    sections = [{"filters": approved.setting("filters")}, *sources, *(approved.setting("joins") or ())]
    filters: dict[str, dict[str, None]] = {}
    for section in filter(None, sections):
        for name, sql in (section.get("filters") or {}).items():
            filters.setdefault(f"filter:{name}", {})[sql] = None
    # Two sources may each have a filter of one name.
    meanings = _RULES | {
        rule: f"Kept only where {'; or, by source, '.join(s)}" for rule, s in filters.items()
    }
    rejected = approved.kept("data_quality", kind="rejected")
    if rejected.empty:
        yield prose("No row was left out.")
    columns = [SOURCE, ("Cause", "cause", f.text), ("Rule", "rule", f.text), ("Meaning", "meaning", f.text)]
    columns += [("Rows", "rows", f.count), ("Share of the source", "share", f.rate)]
    rejected = rejected.assign(
        meaning=rejected["rule"].map(meanings), cause=rejected["rule"].map(cause_of).map(CAUSES)
    )
    yield listing("Rows left out", "data_quality", rejected, columns, most=200)
    if idle := [rule for rule in filters if rule not in set(rejected["rule"])]:
        yield Points([f"{rule} left out no row. {meanings[rule]}." for rule in idle])
    panel = approved.kept("data_quality", source="panel").set_index("rule")["rows"]
    yield prose(
        f"The study thus had {f.count(panel['rows'])} rows.",
        panel["in_default"] > 0
        and f"In {f.count(panel['in_default'])} of them the borrower was in default already.",
        panel["unlabelled"] > 0 and f"In {f.count(panel['unlabelled'])} the outcome was not known.",
        panel["in_default"] + panel["unlabelled"] > 0 and "Those have no outcome to fit or to test on.",
        "embargo" in panel
        and f"{f.count(panel['embargo'])} rows are under embargo: their outcomes reach into a later sample, "
        "so they are not trained on.",
    )


def _samples(approved: ApprovedModel) -> Iterator[Element]:
    yield Heading("Samples")
    split = approved.setting("split")
    if split["test_from"]:
        how = f"The test sample is out of time: it holds the rows from {split['test_from']} on."
    elif split["column"]:
        how = f"The column {split['column']} says which rows train the model and which test it."
    else:
        how = f"The test sample is {f.round_percent(split['test_share'])} of the {split['group_by']}s, "
        how += "drawn at random."
    weight = approved.setting("observations.weight")
    yield prose(
        how,
        "It plays no part in fitting, in building the scale or in choosing the champion.",
        weight and f"Rows are weighted by {weight}.",
        approved.bank == POOLED
        and approved.served
        and "The table counts the banks that use the pooled model.",
    )
    periods = approved.rows("period_tests")
    periods = periods[(periods["observed"] > 0) & (periods["as_of"] > pd.Timestamp(NO_PERIOD))]
    spans = periods.groupby("sample")["as_of"].agg(["min", "max"])
    rows = approved.by_sample("train", "validation", "embargo", "test")
    columns = [
        *(("Sample", "sample", f.text), ("From", "min", f.day), ("To", "max", f.day)),
        *(("Rows", "observations", f.count), ("Borrowers", "obligors", f.count)),
        ("Rows that default", "defaults", f.count),
        ("Borrowers that default", "defaulted_obligors", f.count),
        ("Default rate", "default_rate", f.rate),
    ]
    if len(rows):
        yield listing(
            "Rows with a known outcome", "metrics, period_tests", rows.join(spans, on="sample"), columns
        )


def default(approved: ApprovedModel) -> Iterator[Element]:
    """Yields the chapter on what counts as a default."""
    frozen, label = approved.definitions, approved.setting("label") or {}
    months, cure, rule = (frozen[f"label.{key}"] for key in ("horizon_months", "cure_months", "history"))
    dated = bool(label.get("events")) or bool(rule and "vintage" not in rule)
    status = f"its {label['history']['status']}" if label.get("history") else "its status"
    window = f"in the {months} months after the row's date"
    if "vintage" in rule:
        meaning = "A borrower counts as a default if a score over its whole repayment history is low."
    elif "days_past_due" in rule:
        meaning = (
            f"A row counts as a default if {status} reaches {rule['days_past_due']:g} days past due {window}."
        )
    elif "months_past_due" in rule:
        words = "".join(f" or is {word}" for word in rule.get("bad_values", ()))
        reached = f"{f.counted(rule['months_past_due'], 'month')} past due{words}"
        meaning = f"A row counts as a default if {status} reaches {reached} {window}."
    elif rule:
        meaning = f"A row counts as a default if {status} is {' or '.join(rule['bad_values'])} {window}."
    elif events := label.get("events"):
        meaning = f"A row counts as a default if {_place(events)} has an event for its borrower {window}."
    elif label.get("column") or frozen["label.bad_values"]:
        bad = " or ".join(frozen["label.bad_values"]) or "1, yes or true"
        meaning = f"A row counts as a default if the column {label.get('column', 'of the label')} is {bad}. "
        meaning += f"The column is taken on trust to cover {months} months."
    else:
        meaning = f"The horizon is {months} months. The approval does not say where the defaults came from."
    until = (label.get("events") or label.get("history") or {}).get("observed_until")
    yield prose(
        meaning,
        frozen["label.good_values"]
        and f"It is sound if it is {' or '.join(frozen['label.good_values'])}, and otherwise left out.",
        cure and f"A borrower is performing again {f.counted(cure, 'month')} after its last default.",
        dated and not cure and "A borrower that has defaulted is never taken to be performing again.",
        dated
        and until
        and f"Defaults were known up to {until}; a row whose window ends later has no outcome.",
    )
    if conditions := (label.get("events") or {}).get("filters"):
        yield Points([f"An event counts only where {sql}." for sql in conditions.values()])
    if "vintage" in rule:
        score = (label.get("history") or rule)["vintage"]
        values = {f.words(key): as_config_text(value) for key, value in score.items() if value is not None}
        yield facts("The score over the history", "approvals", values) if values else None
    for note in records(approved.kept("data_quality", source="panel", rule="label")):
        yield prose("Over the whole study, the data were read as follows.", note["detail"])
    yield prose(
        "This definition is frozen: pdspark refuses to rate under another horizon, cure period or rule."
    )
    yield Wanted(
        "The bank's own definitions of default and of loss, and how they agree with the regulation's: more "
        "than 90 days past due on a material obligation, or unlikely to pay. pdspark takes the defaults as "
        "they are delivered, and cannot check this.",
        "CRR, Art. 175(3) and 178",
    )
