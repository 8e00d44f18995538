"""Raw features as the columns that trees split on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pdspark.models.columns import Levels, numbers
from pdspark.models.contract import FeatureSpec, Stored
from pdspark.models.sample import Sample

# XGBoost refuses infinities and works in float32.
LIMIT = 1e30
# A category's rate is shrunk towards the overall one by the rows that hold this many defaults.
_PRIOR_DEFAULTS = 5.0


@dataclass(eq=False)
class TreeInputs(Stored):
    """A column per feature in the spec's order, then a flag per special code.

    A special code is missing in its feature's own column, so it takes no place in a monotone order.
    A category becomes the rank of its default rate, the order in which the best split lies.
    """

    spec: FeatureSpec
    levels: list[Levels]
    ranks: list[np.ndarray]

    @classmethod
    def learn(cls, sample: Sample) -> TreeInputs:
        inputs, rate = cls(sample.spec, [], []), sample.default_rate
        prior = _PRIOR_DEFAULTS / min(rate, 1 - rate)
        for name in sample.spec.categorical:
            levels, slots = sample.levels(name)
            total, defaults = sample.tally(slots, len(levels.names) + 1)
            order = np.argsort((defaults + prior * rate) / (total + prior), kind="stable")
            inputs.levels.append(levels)
            inputs.ranks.append(np.argsort(order).astype(np.float64))
        return inputs

    @property
    def flags(self) -> list[tuple[str, float]]:
        return [(name, code) for name in self.spec.numeric for code in self.spec.special_codes.get(name, ())]

    @property
    def owners(self) -> list[int]:
        """The position in the spec of the feature behind each column."""
        return [*range(len(self.spec.names)), *(self.spec.names.index(name) for name, _ in self.flags)]

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """Rows x columns."""
        columns = np.empty((len(self.owners), len(frame)))
        for i, name in enumerate(self.spec.numeric):
            np.clip(numbers(frame, name), -LIMIT, LIMIT, out=columns[i])
        for i, (levels, ranks) in enumerate(zip(self.levels, self.ranks, strict=True)):
            columns[len(self.spec.numeric) + i] = ranks[levels.slots(frame)]
        for i, (name, code) in enumerate(self.flags, start=len(self.spec.names)):
            columns[i] = flagged = numbers(frame, name) == code
            columns[self.spec.names.index(name), flagged] = np.nan
        return columns.T

    def padded_matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The matrix, with a row of zeros in place of none: the boosters refuse an empty one."""
        return self.matrix(frame) if len(frame) else np.zeros((1, len(self.owners)))

    def constraints(self, monotone: Mapping[str, int]) -> list[int]:
        return [monotone.get(name, 0) for name in self.spec.names] + [0] * len(self.flags)

    def by_feature(self, values: np.ndarray, axis: int = -1) -> np.ndarray:
        """Adds each flag's entries along an axis to those of its feature."""
        values, size = np.moveaxis(values, axis, 0), len(self.spec.names)
        summed = values[:size].astype(np.float64)
        for i, owner in enumerate(self.owners[size:], start=size):
            summed[owner] += values[i]
        return np.moveaxis(summed, 0, axis)

    def named(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.spec.names, self.by_feature(values).tolist(), strict=True))
