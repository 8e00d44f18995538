"""How much of each model is explained."""

from __future__ import annotations

from pydantic import Field

from pdspark.config.base import Section


class Explain(Section):
    """Explanations rest on a sample of each bank's rows, so their cost does not grow with the register."""

    enabled: bool = True
    """Whether `run` includes the explain stage."""
    rows: int = Field(default=400, ge=1)
    """The rows sampled per bank for importance, effects and `contributions`."""
    all_rows: bool = False
    """Write `contributions` for every scored row, not only for the sample: one row per feature for each."""
    reasons: int = Field(default=3, ge=0)
    """How many main reasons a borrower gets; 0 for none."""
    effect_features: int = Field(default=6, ge=0)
    """How many of the most important features get ALE and partial dependence curves."""
    effect_bins: int = Field(default=10, ge=2)
    """The quantile intervals of a numeric feature's curve, and the most categories in a categorical one."""
    interaction_pairs: int = Field(default=10, ge=0)
    """How many of the strongest pairs of features are kept for a tree model; 0 for none."""
    interaction_rows: int = Field(default=40, ge=1)
    """The sampled rows on which interactions are measured; each costs two contributions per feature."""
