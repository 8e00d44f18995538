from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from pdspark.config.models import ModelEntry, Training
from pdspark.models import FeatureSpec
from pdspark.models.training import TrainingRows, train_model

SPEC = FeatureSpec(("debt", "profit", "noise"), ("sector", "rating"), {"profit": (-999.0,)})
SECTORS = np.array(["retail", "l'hôtel", "back\\slash ${x}", None], dtype=object)


def draw(size, seed, level=-2.2):
    """Loans with gaps, a special code and infinities, their outcomes and their true PDs."""
    random = np.random.default_rng(seed)
    debt, profit, noise = random.normal(size=(3, size))
    sector, gap, coded = random.integers(4, size=size), random.random(size) < 0.1, random.random(size) < 0.05
    risk = np.where(gap, 1.0, 1.1 * debt) + np.where(coded, 1.5, -0.8 * profit) + 0.4 * (sector - 1.5)
    rating = np.array(list("ABCD"))[np.digitize(risk + 0.4 * random.normal(size=size), [-0.7, 0.4, 1.4])]
    noise[:4] = np.inf, -np.inf, np.inf, -np.inf
    frame = pd.DataFrame(
        {
            "debt": np.where(gap, np.nan, debt),
            "profit": np.where(coded, -999.0, profit),
            "noise": noise,
            "sector": SECTORS[sector],
            "rating": rating.astype(object),
        }
    )
    pds = 1 / (1 + np.exp(-level - risk))
    return frame, (random.random(size) < pds).astype(float), pds


def as_rows(frame, target, **changes):
    row, ones = np.arange(len(frame)), np.ones(len(frame))
    rows = TrainingRows(frame, target, ones, ones, row // 2, 2010 + row % 3, row // 2 % 2, ones == 0)
    return replace(rows, **changes)


def train(entry, rows, spec=SPEC, out_of_fold=False, **training):
    settings = Training(out_of_fold=2, **training)
    return train_model(
        ModelEntry.model_validate(entry), rows, spec, settings, seed=3, out_of_fold=out_of_fold
    )


@pytest.fixture(scope="session")
def loans():
    frame, target, _ = draw(1600, 1)
    tools = {"draw": draw, "as_rows": as_rows, "train": train}
    return SimpleNamespace(spec=SPEC, frame=frame, target=target, rows=as_rows(frame, target), **tools)


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield
