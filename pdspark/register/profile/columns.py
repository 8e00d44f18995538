"""What a sample shows of each column."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pdspark.config.base import clean_name, name_key
from pdspark.errors import PdsparkError
from pdspark.register.read import OpenSource

_MOSTLY = 0.9
_TOLERATED = 0.002


@dataclass
class Profile:
    name: str
    """As a config names it."""
    kind: str
    text: pd.Series
    values: pd.Series
    """Floats for numbers, dates for dates, else the text."""
    trouble: str | None = None
    """Why the column cannot be read as its kind until the user acts."""

    @cached_property
    def distinct(self) -> int:
        return int(self.values.nunique())

    @cached_property
    def filled(self) -> int:
        return int(self.text.count())

    @cached_property
    def words(self) -> list[str]:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", self.name)
        return [name_key(word) for word in spaced.split("_") if word] or [""]

    @cached_property
    def whole(self) -> bool:
        return self.kind == "number" and bool((self.values.dropna() % 1 == 0).all())

    def says(self, words: str) -> bool:
        """Whether the name is, or has as a word, one of these."""
        return not {name_key(self.name), *self.words}.isdisjoint(words.split())

    def is_called(self, names: str) -> bool:
        return name_key(self.name) in names.split()


def profile_columns(source: OpenSource) -> list[Profile]:
    return [_profile(source, position) for position in range(len(source.columns))]


def _profile(source: OpenSource, position: int) -> Profile:
    styles, column = source.styles, source.columns[position]
    counts = styles.counts(position)
    text = source.sample.iloc[:, position]
    text = text.where(text.isin(list(counts)))
    name = clean_name(column).strip("_")
    try:
        if not name or source.find(name) != column:
            raise PdsparkError("no name finds it")
    except PdsparkError:
        return Profile(column, "text", text, text, "its name is too like another's; rename it")
    if not source.holds_values(position):
        return Profile(name, "text", text, text, "it holds lists or records")
    kind = styles.kind(position, _MOSTLY)
    if kind == "text":
        return Profile(name, kind, text, text)
    try:
        style = styles.number(position) if kind == "number" else styles.date(position)
    except PdsparkError as error:
        return Profile(name, kind, text, text, str(error))
    parsed = {value: style.parse(value) for value in counts}
    values = text.map(parsed).astype(float if kind == "number" else object)
    unread = {value: count for value, count in counts.items() if parsed[value] is None}
    share = sum(unread.values()) / len(text)
    if share <= _TOLERATED:
        return Profile(name, kind, text, values)
    if kind == "number" and len(counts) <= 20:
        return Profile(name, "text", text, text)
    example = max(unread, key=unread.__getitem__)
    trouble = (
        f"{share:.1%} of its values, such as {example[:40]!r}, are not {kind}s; list them under `missing`"
    )
    return Profile(name, kind, text, values, trouble)
