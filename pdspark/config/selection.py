"""Which features a bank's models get."""

from __future__ import annotations

from typing import Literal

from pydantic import Field

from pdspark.config.base import ColumnName, Section


class Selection(Section):
    """Each method votes on each feature, and cross-validated loss on training rows has the last word."""

    methods: tuple[Literal["vif", "stability", "boruta", "shap"], ...] = ()
    """The methods that vote. With none, every feature is kept."""
    keep: tuple[ColumnName, ...] = ()
    """Features that stay whatever the votes."""
    max_vif: float = Field(default=10.0, gt=1)
    """`vif` drops features, worst first, until no variance inflation factor is above this."""
    min_stability: float = Field(default=0.7, gt=0, le=1)
    """`stability` keeps a feature that ranks in the upper half by gain in this share of the resamples."""
    boruta_level: float = Field(default=0.05, ge=0.001, lt=0.5)
    """`boruta` keeps a feature that beats the best shuffled copy more often than not, at this level."""
    shap_coverage: float = Field(default=0.95, gt=0, le=1)
    """`shap` keeps the leading features that together hold this share of the mean absolute SHAP value."""
    resamples: int = Field(default=16, ge=10)
    """How many random halves of the borrowers `stability`, `boruta` and `shap` are measured on."""
    folds: int = Field(default=3, ge=2, le=10)
    """The folds, by borrower, that compare the candidate sets."""
    tolerance: float = Field(default=1.0, ge=0)
    """The smallest set whose loss is within this many standard errors of the lowest wins."""
    max_rows: int = Field(default=10_000, ge=1000)
    """A bank with more training rows is thinned to about this many, with weights, for selection alone."""
