import gzip
import json
import runpy
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from pdspark.config.models import ModelEntry, Training
from pdspark.models import FeatureSpec
from pdspark.models.estimators import register_configured
from pdspark.models.training import train_model
from pdspark.models.training_rows import TrainingRows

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


@pytest.fixture(scope="session")
def released():
    """What release 1.0.0 stored, and the script that made it."""
    script = SimpleNamespace(**runpy.run_path(str(Path(__file__).parent / "release_1_0_0" / "write.py")))
    register_configured(script.PARAMS["custom"]["estimator"])
    return SimpleNamespace(**json.loads(gzip.decompress(script.FILE.read_bytes())), script=script)


@pytest.fixture(scope="session")
def deliveries(released):
    """Later loans, and the same in other spellings."""
    rows = released.script.loans(120, step=1)[0]
    text = {name: rows[name].str for name in released.script.VALUES}
    return rows, {
        "capitals": rows.assign(owner=text["owner"].upper(), trade=text["trade"].upper()),
        "small letters": rows.assign(owner=text["owner"].lower(), trade=text["trade"].lower()),
        "typed": rows.assign(owner=rows["owner"] == "True").astype({"area": int, "cover": float}),
        "flags": rows.assign(owner=(rows["owner"] == "True") * 1, area=text["area"].zfill(4) + ".00"),
        "spaces": rows.assign(**{n: " " + t.replace(" ", "\u00a0 ") + "\t" for n, t in text.items()}),
        "accents": rows.assign(trade=text["trade"].normalize("NFD")),
        "float32": released.script.in_float32(rows).astype({"cover": "float32"}),
    }
