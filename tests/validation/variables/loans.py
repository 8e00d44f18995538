"""Loans whose truth is known, and `screen` on a frame of them."""

import numpy as np
import pandas as pd

YEARS = [2015, 2016, 2017, 2018]
NUMERIC = ["leverage", "equity", "noise", "drifting", "bowl", "age"]
CODE = -999.0


def loans(size=12_000, seed=0):
    """Risk rises with leverage, falls with age, differs by sector and is high at both ends of `bowl`.

    `equity` is a falling function of leverage, `noise` is useless, and so is `drifting`, which jumps by one
    standard deviation in the last year.
    """
    random = np.random.RandomState(seed)  # Its stream is frozen, as the reference values need.
    rows = pd.DataFrame(
        {name: random.normal(size=size) for name in ("leverage", "noise", "drifting", "bowl")}
    )
    rows["year"], rows["month"] = random.choice(YEARS, size), random.choice([3, 6, 9, 12], size)
    rows["age"] = random.uniform(0, 40, size)
    rows["sector"] = random.choice(["farms", "shops", "works"], size, p=[0.2, 0.5, 0.3])
    rows["weight"] = random.choice([1.0, 2.0, 5.0], size)
    risk = -3 + 0.8 * rows["leverage"] + 0.4 * rows["bowl"] ** 2 - 0.02 * rows["age"]
    risk += rows["sector"].map({"farms": -0.5, "shops": 0, "works": 0.5})
    unknown = random.uniform(size=size)
    risk += unknown < 0.05
    rows["bad"] = (random.uniform(size=size) < 1 / (1 + np.exp(-risk))).astype(int)
    rows["age"] = np.select([unknown < 0.05, unknown < 0.15], [CODE, np.nan], rows["age"])
    return rows.assign(equity=np.exp(-rows["leverage"]), drifting=rows["drifting"] + (rows["year"] == 2018))


def training_rows(rows):
    from pdspark.models.training_rows import TrainingRows

    group = rows["firm"].to_numpy() if "firm" in rows else np.arange(len(rows))
    count = rows["count"].to_numpy(float) if "count" in rows else np.ones(len(rows))
    target, weight, year = (rows[name].to_numpy() for name in ("bad", "weight", "year"))
    return TrainingRows(
        rows, target, weight * count, count, group, year, group % 4, np.zeros(len(rows), bool)
    )


def screened(rows, numeric=NUMERIC, categorical=("sector",), rolling=(), **params):
    """The tables by name, each indexed by feature."""
    from pdspark.config.models import ModelEntry
    from pdspark.models.spec import FeatureSpec
    from pdspark.validation.variables.screening import screen

    spec = FeatureSpec(numeric, categorical, {"age": [CODE]} if "age" in numeric else {})
    by_month = rows["month"].to_numpy()[:, None] == np.arange(1, 13)
    found = screen(
        training_rows(rows), by_month, spec, ModelEntry(type="scorecard", params=params), 0.25, rolling
    )
    return {name: table.set_index("feature") for name, table in found.items()}
