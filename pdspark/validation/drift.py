"""Features counted in the bins of their training distribution, for the population stability index."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pdspark.models.contract import FeatureSpec

BINS = 10
Profile = dict[str, dict[str, Any]]
"""Per feature: `edges` or `levels`, and `shares`. The last two bins are other categories, and missing."""


def _bins(values: pd.Series, feature: dict[str, Any]) -> tuple[np.ndarray, int]:
    if "edges" in feature:
        size = len(feature["edges"]) + 3
        bins = np.searchsorted(feature["edges"], values.to_numpy(float), side="left")
    else:
        size = len(feature["levels"]) + 2
        bins = pd.Categorical(values, categories=feature["levels"]).codes.astype(np.intp)
        bins[bins < 0] = size - 2
    bins[values.isna().to_numpy()] = size - 1
    return bins, size


def count_features(profile: Profile, frame: pd.DataFrame, weight: np.ndarray) -> dict[str, np.ndarray]:
    counts = {}
    for name, feature in profile.items():
        bins, size = _bins(frame[name], feature)
        counts[name] = np.bincount(bins, weight, size)
    return counts


def feature_profile(frame: pd.DataFrame, weight: np.ndarray, spec: FeatureSpec) -> Profile:
    """Deciles, or the commonest categories, with their weighted shares."""
    profile: Profile = {}
    for name in spec.numeric:
        values = frame[name].to_numpy(float)
        finite, edges = np.isfinite(values), np.empty(0)
        if finite.any():
            levels = np.arange(1, BINS) / BINS
            edges = np.quantile(values[finite], levels, weights=weight[finite], method="inverted_cdf")
        profile[name] = {"edges": np.unique(edges).tolist()}
    for name in spec.categorical:
        mass = pd.Series(weight, frame.index).groupby(frame[name], observed=True).sum()
        profile[name] = {"levels": mass.nlargest(2 * BINS).index.tolist()}
    for name, counts in count_features(profile, frame, weight).items():
        profile[name]["shares"] = (counts / counts.sum()).tolist()
    return profile
