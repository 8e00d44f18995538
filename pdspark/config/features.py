"""What the models read: columns as given, expressions, histories and figures across banks."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pdspark.config.base import ColumnName, Section, Text

Statistic = Literal["lag", "change", "growth", "mean", "min", "max", "trend", "volatility"]


class Rolling(Section):
    """Statistics of a borrower's own past, over calendar months."""

    columns: tuple[ColumnName, ...] = Field(min_length=1)
    """Numeric columns or derived features to look back on."""
    statistics: tuple[Statistic, ...] = Field(default=("change",), min_length=1)
    """Each gives one feature per column, named like `roa_mean_36m`."""
    months: int = Field(default=12, ge=1, le=1200)
    """How far back lag, change and growth look, and the length of the others' window."""

    def name(self, column: str, statistic: str) -> str:
        return f"{column}_{statistic}_{self.months}m"

    def names(self) -> tuple[str, ...]:
        """The features that this entry adds."""
        return tuple(dict.fromkeys(self.name(c, s) for c in self.columns for s in self.statistics))


class DrawnToGranted(Section):
    """Where to find the credit granted. The amount drawn is the exposure."""

    undrawn: ColumnName | None = None
    """Column of the credit granted but not drawn."""
    granted: ColumnName | None = None
    """Column of all credit granted, drawn or not."""

    @model_validator(mode="after")
    def _one_column(self) -> Self:
        if (self.undrawn is None) == (self.granted is None):
            raise ValueError("give exactly one of undrawn and granted, as in {undrawn: my_column}")
        return self

    @property
    def column(self) -> str:
        return str(self.undrawn or self.granted)


class Features(Section):
    """The inputs of the models."""

    numeric: tuple[ColumnName, ...] = ()
    """Columns read as numbers."""
    categorical: tuple[ColumnName, ...] = ()
    """Columns read as categories."""
    derived: dict[ColumnName, Annotated[Text, Field(min_length=1)]] = Field(default={})
    """Further numeric features, as name: Spark SQL expression. Division by zero gives null."""
    special_codes: dict[ColumnName, tuple[float, ...]] = Field(default={})
    """Values of a numeric feature that are codes and not amounts, such as -999."""
    max_categories: int = Field(default=1000, ge=2)
    """The most distinct values that a categorical feature may have."""
    rolling: tuple[Rolling, ...] = ()
    """Lags, changes and window statistics of each borrower's observations at one bank."""
    across_banks: tuple[Literal["lenders", "total_exposure"], ...] = ()
    """A borrower's number of lenders and total exposure over all banks in the period."""
    drawn_to_granted: DrawnToGranted | None = None
    """Adds the feature `drawn_to_granted`, the exposure as a share of the credit granted."""

    def rolling_names(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for entry in self.rolling for name in entry.names()))

    def cross_bank_names(self) -> tuple[str, ...]:
        """The features made from exposures: `across_banks` and `drawn_to_granted`."""
        usage = ("drawn_to_granted",) if self.drawn_to_granted else ()
        return (*dict.fromkeys(self.across_banks), *usage)

    def numeric_names(self) -> tuple[str, ...]:
        """Every numeric feature, read or computed, once."""
        names = (*self.numeric, *self.derived, *self.rolling_names(), *self.cross_bank_names())
        return tuple(dict.fromkeys(names))

    def history_months(self) -> int:
        """How many calendar months before a row's own month its features can reach."""
        return max((entry.months for entry in self.rolling), default=0)

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        numeric = self.numeric_names()
        looked_back = [column for entry in self.rolling for column in entry.columns]
        computed = {*self.rolling_names(), *self.cross_bank_names()}
        # Spark takes ROA and roa for one column.
        spellings = Counter(name.lower() for name in {*numeric, *self.categorical})
        faults = {
            "both numeric and categorical; keep each in one list": set(numeric) & set(self.categorical),
            "listed twice under categorical; remove one": {
                name for name, count in Counter(self.categorical).items() if count > 1
            },
            "spelt in two ways that differ only by case; use one": {n for n in spellings if spellings[n] > 1},
            "under derived, but also the name of a built-in feature; rename it": computed & set(self.derived),
            "categorical, and rolling statistics need numbers; remove it from rolling": (
                set(looked_back) & set(self.categorical)
            ),
            "under special_codes, but not a numeric feature; add it to numeric": (
                set(self.special_codes) - {*numeric, *looked_back}
            ),
        }
        problems = [f"{', '.join(sorted(names))}: {fault}" for fault, names in faults.items() if names]
        if problems:
            raise ValueError(". ".join(problems))
        return self
