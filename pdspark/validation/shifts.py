"""How a challenger moves the benchmark's PDs, for defaulters and for others."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas

from pdspark.models.columns import weighted_quantiles

_BANDS = 10
# A smaller band would show single borrowers.
_BAND_ROWS = 20


def pd_shifts(
    flag: np.ndarray, weight: np.ndarray, pds: Mapping[str, np.ndarray], benchmark: str
) -> pandas.DataFrame:
    """The rows of `pd_shifts`, from rows that all have an outcome, a weight and each model's PD."""
    found: list[dict[str, Any]] = []
    for defaulted in (False, True):
        for band, at in _bands(np.flatnonzero(flag == defaulted), pds[benchmark], weight):
            theirs, mass = pds[benchmark][at], weight[at]
            shared = {"defaulted": defaulted, "band": band, "benchmark": benchmark, "observations": len(at)}
            shared["benchmark_median"] = weighted_quantiles(theirs, mass, [0.5])[0]
            for model in (model for model in pds if model != benchmark):
                own = pds[model][at]
                low, median, high = weighted_quantiles(own, mass, [0.1, 0.5, 0.9])
                found.append(
                    {"model": model, **shared, "model_p10": low, "model_median": median, "model_p90": high}
                    | {"share_higher": np.average(own > theirs, weights=mass)}
                    | {"share_lower": np.average(own < theirs, weights=mass)}
                )
    return pandas.DataFrame(found)


def _bands(rows: np.ndarray, pd: np.ndarray, weight: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """All the rows as band 0, then those between quantiles of the PD. Ties stay together."""
    yield 0, rows
    count = min(_BANDS, len(rows) // _BAND_ROWS)
    place = np.searchsorted(weighted_quantiles(pd[rows], weight[rows], np.arange(1, count) / count), pd[rows])
    for band, value in enumerate(np.unique(place), start=1):
        yield band, rows[place == value]
