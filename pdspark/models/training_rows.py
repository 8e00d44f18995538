"""The rows and features that one fit is given, and their checks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pdspark.config.models import ModelEntry
from pdspark.errors import PdsparkError
from pdspark.models import hand_changes, registry
from pdspark.models.sample import Sample
from pdspark.models.spec import FeatureSpec

MEND_BINS = "Mend the parameter bins."
# A validation sample with fewer rows of either outcome is too noisy to stop or recalibrate by.
MIN_VALIDATION = 20


def can_validate(target: np.ndarray, count: np.ndarray) -> bool:
    """Whether a validation sample has enough rows of each outcome to stop or recalibrate by."""
    return bool(min(count @ target, count @ (1 - target)) >= MIN_VALIDATION)


@dataclass(frozen=True)
class TrainingRows:
    """One task's rows, in an order that does not depend on how they were partitioned."""

    features: pd.DataFrame
    target: np.ndarray
    weight: np.ndarray
    """Sample weights, summed over collapsed rows and scaled up to undo thinning."""
    count: np.ndarray
    """The original rows that each row stands for, collapsed or thinned away."""
    group: np.ndarray
    """A hash of the borrower."""
    year: np.ndarray
    fold: np.ndarray
    """The borrower's fold, below `Training.out_of_fold`."""
    validation: np.ndarray
    """Rows that serve early stopping and recalibration, and are never fitted."""
    embargo: int = 0
    """The years that folds by time leave between fitted and held-out rows."""

    @property
    def fitted(self) -> np.ndarray:
        """Marks the rows that a fit learns from."""
        return ~np.asarray(self.validation, dtype=bool) & (np.asarray(self.weight, dtype=np.float64) > 0)

    def take(self, at: np.ndarray) -> TrainingRows:
        """The rows that `at` marks."""
        names = ("target", "weight", "count", "group", "year", "fold", "validation")
        arrays = {name: getattr(self, name)[at] for name in names}
        return replace(self, features=self.features[at].reset_index(drop=True), **arrays)


def model_spec(entry: ModelEntry, spec: FeatureSpec) -> FeatureSpec:
    """The features that an entry reads, out of the study's."""
    if own := entry.own_columns:
        amounts, texts = (tuple(name for name in own if own[name] == kind) for kind in ("number", "text"))
        return FeatureSpec(amounts, texts)
    for name in entry.features or ():
        if name not in spec.names:
            raise PdsparkError(
                f"Model {entry.name} lists '{name}', which is not a feature. Add it to features."
            )
    spec = spec.only(entry.features or spec.names)
    if not spec.names:
        raise PdsparkError(f"Model {entry.name} has no features. List some under features.")
    for name in entry.monotone:
        if name not in spec.numeric:
            raise PdsparkError(
                f"Model {entry.name} is monotone in '{name}', which is not one of its numeric features. "
                "Add the feature, or remove the constraint."
            )
    if entry.shaping is not None:
        numeric = {name: spec.special_codes.get(name, ()) for name in spec.numeric}
        if problems := list(entry.shaping.problems(numeric, spec.categorical, entry.monotone)):
            raise PdsparkError(f"Model {entry.name}: {'; '.join(problems)}")
    return spec


def require_filled_bins(entry: ModelEntry, rows: TrainingRows, spec: FeatureSpec) -> None:
    """Raises PdsparkError unless each of the entry's bins by hand holds some of these training rows."""
    shaping = registry.shaping(entry.type, entry.params)
    if shaping and shaping.bins_by_hand:
        everything = checked_sample(rows, model_spec(entry, spec).only(shaping.wanted), share=False)
        if found := list(hand_changes.row_problems(shaping, everything.take(rows.fitted))):
            raise PdsparkError(" ".join([*found, MEND_BINS]))


def checked_sample(rows: TrainingRows, spec: FeatureSpec, share: bool) -> Sample:
    target, weight, count = (np.asarray(a, dtype=np.float64) for a in (rows.target, rows.weight, rows.count))
    if not np.isin(target, (0, 1)).all():
        raise PdsparkError("The target must be 0 or 1 in every row. Leave out the rows without an outcome.")
    if not (np.isfinite(weight) & (weight >= 0) & (count > 0)).all():
        raise PdsparkError("Weights must be finite and not negative. Mend or leave out the other rows.")
    source = Sample.read(rows.features, spec)
    return Sample(spec, source, np.arange(len(target)), target, weight, count, np.asarray(rows.group), share)
