"""Which columns are likely the id, period, bank and split."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date

import pandas as pd

from pdspark.register.profile.columns import Profile
from pdspark.register.read.dates import DateStyle

_BORROWER = "siren siret lei obligor borrower customer client company firm counterparty debtor gvkey"
_NUMBERED = "id key no nr num number ref uuid"
_BANK = "bank bankid bankname bankcode lender lenderid lendername institution institutionid banque cib"
_SURE_PERIOD = "period asof asofdate reportingdate referencedate snapshot snapshotdate"
_PERIOD = "period quarter month year yr fy fyear yyyymm date"
_SAMPLE_WORDS = {"train", "training", "validation", "valid", "val", "test", "testing"}
_MOST_BANKS = 50


@dataclass
class Keys:
    id: Profile | None = None
    period: Profile | None = None
    bank: Profile | None = None
    split: Profile | None = None
    test_from: date | None = None
    conflicts: bool = False
    """A few rows share their key."""
    suggestions: list[tuple[str, Profile, str]] = field(default_factory=list)
    """A key, a column that might fill it, and why it was not set."""


def is_identifier(column: Profile) -> bool:
    if not (column.kind == "text" or column.whole) or column.distinct < min(20, column.filled / 2):
        return False
    if column.words[-1] in _NUMBERED.split() or column.words[0] == "id" or column.is_called(_BORROWER):
        return True
    if column.distinct < column.filled or column.filled < 10:
        return False
    if column.kind == "text":
        return not column.text.str.contains(" ").any()
    counts_up = (column.values.diff() == 1).mean() > 0.5
    return bool(counts_up or column.is_called("index unnamed0 row") or column.name == "column_1")


def is_calendar(column: Profile) -> bool:
    """Dates, and whole numbers such as 2015 or 201503 under a name that says so."""
    if column.kind == "date":
        return True
    named = column.whole and (column.says(_PERIOD) or column.is_called(_SURE_PERIOD))
    return named and all(map(DateStyle().parse, column.text.dropna().unique()))


def period_dates(column: Profile) -> pd.Series:
    if column.kind == "date":
        return pd.to_datetime(column.values, errors="coerce")
    return pd.to_datetime(
        column.text.map({text: DateStyle().parse(text) for text in column.text.dropna().unique()})
    )


def _repeats(*columns: Profile | None) -> int:
    frame = pd.concat([column.text for column in columns if column], axis=1, ignore_index=True)
    return int(frame.dropna().duplicated().sum())


def find_keys(columns: list[Profile], flags: pd.Series | None) -> Keys:
    keys = Keys()
    for column in columns:
        words = set(column.text.dropna().str.lower()) if column.filled and column.distinct < 10 else set()
        if not keys.split and len(words) > 1 and words <= _SAMPLE_WORDS:
            keys.split = column
    if bank := next((column for column in columns if column.is_called(_BANK)), None):
        if bank.distinct <= _MOST_BANKS:
            keys.bank = bank
        else:
            keys.suggestions.append(
                ("bank", bank, f"{bank.distinct:,} banks, most too small for their own model")
            )
    ids = [c for c in columns if c is not bank and is_identifier(c) and c.filled >= 0.99 * len(c.text)]
    # A borrower's id comes before a loan's or a row's, so that a split keeps the borrower on one side.
    ids.sort(key=lambda c: (not c.says(_BORROWER), not c.says(_NUMBERED), -c.distinct))
    periods = [
        c for c in columns if is_calendar(c) and 1 <= c.distinct <= 600 and c.filled >= 0.99 * len(c.text)
    ]
    periods.sort(key=lambda c: (not c.is_called(_SURE_PERIOD), not c.says(_PERIOD), c.distinct))
    for column in ids:
        if _settle_id(keys, column, periods):
            break
    if keys.period and keys.period.trouble:
        return keys
    if keys.period and not keys.split:
        keys.test_from = _test_from(period_dates(keys.period), flags)
    return keys


def _settle_id(keys: Keys, column: Profile, periods: list[Profile]) -> bool:
    """One row per id is a flat file, whatever dates it has; an id that recurs by period is a panel."""
    repeats = _repeats(column, keys.bank)
    for period in periods:
        left = _repeats(column, keys.bank, period)
        if (repeats or period.is_called(_SURE_PERIOD)) and left <= 0.05 * repeats:
            keys.id, keys.period, keys.conflicts = column, period, left > 0
            return True
    if repeats <= 0.01 * column.filled:
        keys.id, keys.conflicts = column, repeats > 0
        return True
    if column.says(_BORROWER) or column.is_called("id"):
        keys.suggestions.append(
            ("id", column, "its values repeat, so it also needs `period` or `duplicates`")
        )
    return False


def _test_from(dates: pd.Series, flags: pd.Series | None) -> date | None:
    """The last fifth of the rows, if a year's embargo leaves defaults on both sides."""
    start = dates.quantile(0.8, interpolation="higher")
    sides = [dates <= start - pd.DateOffset(years=1), dates >= start]
    if sides[0].mean() < 0.3 or (flags is not None and any(flags[side].nunique() < 2 for side in sides)):
        return None
    return start.date()
