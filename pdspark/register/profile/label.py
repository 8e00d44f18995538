"""Which column is likely the label, and which of its values are defaults."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from pdspark.config.base import name_key
from pdspark.register.profile.columns import Profile

_STRONG_NAMES = (
    "default defaulted bad target label bankrupt bankruptcy failed chargeoff chargedoff defaut ausfall"
)
_WEAK_NAMES = "status st outcome class y delinquent failure risk"
_SOUND_NAMES = "good isgood paid repaid fullypaid performing creditability"
_YES, _NO = {"1", "true", "yes", "y", "t"}, {"0", "false", "no", "n", "f"}
_BAD = re.compile(
    r"default|defaut|ch(ar)?ge?d?off|writ(e|ten)off|^bad|bankrupt|^fail|nonperforming|^npl$|insolven|unpaid|^loss$"
)
_GOOD = re.compile(
    r"^(no|non|not|never)(default|bad|bankrupt|fail)|paid|^pif$|^good|^performing|alive|^solvent"
)


@dataclass(frozen=True)
class LabelGuess:
    column: Profile
    bad: tuple[str, ...] = ()
    good: tuple[str, ...] = ()
    doubt: str | None = None
    """What the user should check."""

    def flags(self) -> pd.Series:
        """1, 0, or NaN for a row without a label."""
        text = _plain(self.column)
        if not self.bad:
            return text.str.lower().map(dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)).astype(float)
        known = text.isin([*self.bad, *self.good]) if self.good else text.notna()
        return text.isin(self.bad).astype(float).where(known)


def _plain(column: Profile) -> pd.Series:
    return column.text.astype("string").str.replace(r"^(-?\d+)[.,]0+$", r"\1", regex=True).astype(object)


def _is_flag(column: Profile) -> bool:
    counts = _plain(column).str.lower().value_counts()
    return bool(len(counts) > 1 and counts[counts.index.isin(_YES | _NO)].sum() >= 0.99 * counts.sum())


def _verdict(value: str) -> str | None:
    key = name_key(value)
    if _GOOD.search(key) and not re.search("(un|not)(fully)?paid", key):
        return "good"
    return "bad" if _BAD.search(key) or "notpaid" in key else None


def likely_label(columns: list[Profile]) -> Profile | None:
    """None unless one column stands out: a wrong label is worse than a question."""
    scores = {}
    for position, column in enumerate(columns):
        if 2 <= column.distinct <= 12 and not column.says("prior previous past prev history file"):
            worded = any(_verdict(value) == "bad" for value in column.text.dropna().unique())
            named = (
                2 * column.says(_STRONG_NAMES) + column.is_called(_STRONG_NAMES) + column.says(_WEAK_NAMES)
            )
            if worded or (named and _is_flag(column)):
                scores[position] = named + 2 * worded
    best = [position for position, score in scores.items() if score == max(scores.values())]
    return columns[best[0]] if len(best) == 1 else None


def read_label(column: Profile) -> LabelGuess:
    counts = _plain(column).value_counts().sort_index()
    values = [str(value) for value in counts.index]
    if _is_flag(column):
        if column.is_called(_SOUND_NAMES):
            noes = tuple(value for value in values if value.lower() in _NO)
            return LabelGuess(column, noes, doubt="the name suggests that yes means sound")
        return LabelGuess(column)
    bad = tuple(value for value in values if _verdict(value) == "bad")
    good = tuple(value for value in values if _verdict(value) == "good")
    if bad and len(values) <= 50:
        others = [value for value in values if value not in bad + good]
        if good and others:
            return LabelGuess(column, bad, good, f"rows that say {', '.join(others)} get no label")
        return LabelGuess(column, bad)
    if len(values) == 2:
        rarer = str(counts.idxmin())
        bad = tuple(value for value in values if value not in good) if len(good) == 1 else (rarer,)
        return LabelGuess(column, bad, doubt=f"a guess between {' and '.join(values)}")
    return LabelGuess(column, doubt=f"list the defaults under bad_values; it holds {', '.join(values[:12])}")
