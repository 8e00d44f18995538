"""A booster's AUC as its trees are added."""

from __future__ import annotations

import numpy as np
import pandas

from pdspark.models.contract import Model
from pdspark.validation.measures import auc

_MOST_POINTS = 25
_BLOCK_ROWS = 8_192


def auc_by_round(model: Model, rows: pandas.DataFrame) -> pandas.DataFrame | None:
    """The rows of `auc_by_round`; None for a model without rounds, or if no sample has both outcomes.

    `rows` has the features, sample, default_flag and sample_weight. Each outcome may have been sampled at a
    rate of its own, on which an AUC does not depend.
    """
    if (probe := model.staged_margin(rows.iloc[:1])) is None:
        return None
    last = probe.shape[1]
    steps = (first * 10**power for power in range(9) for first in (1, 2, 5))
    step = next(step for step in steps if step * _MOST_POINTS >= last)
    rounds = np.unique([1, *range(step, last, step), last])

    def margins(block: pandas.DataFrame) -> np.ndarray:
        staged = model.staged_margin(block)
        assert staged is not None
        return staged[:, rounds - 1]

    found = []
    for sample, own in rows.groupby("sample", observed=True):
        flag, weight = own["default_flag"].to_numpy(float), own["sample_weight"].to_numpy(float)
        if not 0 < flag.sum() < len(flag):
            continue
        scores = np.vstack(
            [margins(own.iloc[at : at + _BLOCK_ROWS]) for at in range(0, len(own), _BLOCK_ROWS)]
        )
        counts = {"observations": len(own), "defaults": int(flag.sum())}
        aucs = [auc(flag, score, weight) for score in scores.T]
        found.append(pandas.DataFrame({"sample": sample, "round": rounds, "auc": aucs, **counts}))
    return pandas.concat(found, ignore_index=True) if found else None
