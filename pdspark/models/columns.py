"""Reading one raw feature column: numbers with gaps and codes, and categories."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pdspark.errors import PdsparkError
from pdspark.models import sql
from pdspark.models.contract import Stored

MISSING = "(missing)"
OTHER = "(other)"


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    if name not in frame.columns:
        raise PdsparkError(f"The model reads the feature '{name}', which the data lack. Add that column.")
    return frame[name]


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A numeric feature as float64, NaN where missing. May share memory with the frame."""
    values = column(frame, name)
    try:
        if values.dtype == np.float64:
            return values.to_numpy()
        return values.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise PdsparkError(
            f"The feature '{name}' must hold numbers ({error}). Clean it, or declare it categorical."
        ) from None


def categories(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, list[str]]:
    """A categorical feature as codes, -1 where missing, and the text of each code."""
    values = column(frame, name)
    if isinstance(values.dtype, pd.CategoricalDtype):
        codes, distinct = values.array.codes, values.array.categories
    else:
        codes, distinct = pd.factorize(values)
    return codes, [value if isinstance(value, str) else _as_text(value) for value in distinct.tolist()]


def _as_text(value: Any) -> str:
    # pandas turns whole numbers into floats in any batch that has a gap.
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool) else str(value)


def ordinary(values: np.ndarray, codes: tuple[float, ...]) -> np.ndarray:
    """Where a value is an amount: neither missing nor a special code."""
    known = ~np.isnan(values)
    for code in codes:
        known &= values != code
    return known


def weighted_quantiles(values: np.ndarray, weight: np.ndarray, shares: Any) -> np.ndarray:
    """The least values at which the weighted distribution reaches each share."""
    order = np.argsort(values)
    reached = np.cumsum(weight[order])
    at = np.searchsorted(reached, np.asarray(shares) * reached[-1] * (1 - 1e-12))
    return values[order[np.minimum(at, len(order) - 1)]]


def quantile_edges(values: np.ndarray, weight: np.ndarray, bins: int) -> np.ndarray:
    """Upper ends of all but the last of up to `bins` bins. Ties stay together and no bin is empty."""
    finite = values[np.isfinite(values)]
    if not len(finite):
        return np.empty(0)
    values = np.clip(values, finite.min(), finite.max())
    edges = np.unique(weighted_quantiles(values, weight, np.arange(1, bins) / bins))
    top = values.max()
    if len(edges) and edges[-1] == top:
        # A heap at the top, such as the ones of a flag, gets a bin of its own.
        below = values[values < top]
        edges = np.unique(np.append(edges[:-1], below.max())) if len(below) else edges[:0]
    return edges


@dataclass(eq=False)
class Levels(Stored):
    """The categories that a model tells apart; None is the missing one. One more slot takes all others."""

    feature: str
    names: tuple[str | None, ...]

    @property
    def labels(self) -> list[str]:
        """One distinct label per slot."""
        # A category that is spelt like one of our own labels is quoted.
        shown = [
            MISSING if n is None else f"'{n}'" if n.strip("'") in (MISSING, OTHER) else n for n in self.names
        ]
        return [*shown, OTHER]

    def slots(self, frame: pd.DataFrame) -> np.ndarray:
        return self.slots_of(*categories(frame, self.feature))

    def slots_of(self, codes: np.ndarray, texts: list[str]) -> np.ndarray:
        slot = {name: i for i, name in enumerate(self.names)}
        return np.array([slot.get(text, len(slot)) for text in (*texts, None)], dtype=np.intp)[codes]

    def sql(self, values: np.ndarray) -> str:
        """SQL for the value of each row's slot."""
        raw = sql.text_column(self.feature)
        tests = [f"{raw} IS NULL" if name is None else f"{raw} = {sql.text(name)}" for name in self.names]
        return sql.case(zip(tests, map(sql.number, values[:-1]), strict=True), sql.number(values[-1]))


@dataclass(eq=False)
class Bins(Stored):
    """Slots of a numeric feature: intervals closed on the right, then missing, then each special code."""

    feature: str
    edges: np.ndarray
    codes: tuple[float, ...]

    @property
    def labels(self) -> list[str]:
        ends = ["-inf", *(short(edge) for edge in self.edges), "inf"]
        spans = [f"({ends[i]}, {ends[i + 1]}]" for i in range(len(ends) - 1)]
        return [*spans, MISSING, *(f"code {short(code)}" for code in self.codes)]

    def slots(self, frame: pd.DataFrame) -> np.ndarray:
        return self.slots_of(numbers(frame, self.feature))

    def slots_of(self, values: np.ndarray) -> np.ndarray:
        # For so few edges, comparing is several times faster than a binary search.
        slots = np.zeros(len(values), dtype=np.int16)
        for edge in self.edges:
            slots += values > edge
        slots[np.isnan(values)] = len(self.edges) + 1
        for i, code in enumerate(self.codes):
            slots[values == code] = len(self.edges) + 2 + i
        return slots.astype(np.intp)

    def sql(self, values: np.ndarray) -> str:
        """SQL for the value of each row's slot."""
        raw, last = sql.number_column(self.feature), len(self.edges)
        tests = [(sql.is_missing(raw), last + 1)]
        tests += [(f"{raw} = {sql.number(code)}", last + 2 + i) for i, code in enumerate(self.codes)]
        tests += [(f"{raw} <= {sql.number(edge)}", i) for i, edge in enumerate(self.edges)]
        return sql.case(((test, sql.number(values[slot])) for test, slot in tests), sql.number(values[last]))


def short(value: float) -> str:
    """The shortest text that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")
