"""Partial pooling against each bank's own model and the pooled one, on test rows. Needs no Spark.

Where the true PDs are known, an AUC is its expectation under them: the test defaults of a small bank would
put more noise into a difference than the 0.002 that is asked about.
"""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from pdspark.config.models import ModelEntry, Training
from pdspark.models import FeatureSpec
from pdspark.models.loss import auc
from pdspark.models.partial_pooling import Pool, pool_partially
from pdspark.models.training import train_model
from pdspark.models.training_rows import TrainingRows
from pdspark.simulate.accounts import RATIOS, ratio
from pdspark.simulate.firms import BLOCK
from pdspark.simulate.population import shares_of_banks
from pdspark.simulate.tables import _sirens, draw_clients, firms_table

if TYPE_CHECKING:
    from benchmarks.bench import Bench, Figures

FIRMS, SEED = 80_000, 7
MODELS = ("logit", "ridge", "lightgbm")
TRAINING = Training(max_rows=30_000)


class Register(NamedTuple):
    rows: pd.DataFrame
    """The features, and bank, borrower, flag, weight, test and truth."""
    spec: FeatureSpec


def simulated(differences: float, seed: int) -> Register:
    """The simulator's six banks each 30 June: 2009 to 2013 to learn from, 2015 to test on."""
    shares, parts = shares_of_banks(6, None), []
    for block in range(FIRMS // BLOCK):
        firms = draw_clients(seed, block, FIRMS, shares, differences)
        lent = firms_table("exposures", firms, seed, block, shares).to_pandas(date_as_object=False)
        lent = lent[(lent["quarter"].dt.month == 6) & ~lent["quarter"].dt.year.isin([2014, 2016])]
        lent = lent.drop_duplicates()
        firm = pd.Index(_sirens(firms, np.arange(BLOCK)).to_pylist()).get_indexer(lent["siren"])
        quarter = 4 * (lent["quarter"].dt.year.to_numpy() - 2009) + 1
        year = (quarter - 2 - firms.closing[firm, 0]) // 4
        items = {
            name: np.where(firms.files_accounts[firm], v[firm, year], np.nan)
            for name, v in firms.items.items()
        }
        rows = {name: ratio(items, name) for name in RATIOS} | {
            "age": firms.age[firm, year],
            "sector": firms.sector[firm].astype(str),
            "bank": lent["bank"].to_numpy(),
            "borrower": firms.number[firm],
            "flag": firms.failure[firm] <= quarter + 4,
            "test": quarter > 20,
            "truth": firms.true_pd[firm, quarter],
        }
        parts.append(pd.DataFrame(rows)[firms.failure[firm] > quarter])
    return Register(pd.concat(parts).assign(weight=1.0), FeatureSpec((*RATIOS, "age"), ("sector",)))


def separate(differences: float, seed: int) -> Register:
    """Apart from the simulator: banks of 2,500 to 40,000 loans, no borrower shared, slopes drawn per bank."""
    rng, names, parts = np.random.default_rng(seed), tuple(f"x{at}" for at in range(10)), []
    usual = np.array([0.8, -0.6, 0.5, 0.4, -0.3, 0.2, 0.1, 0, 0, 0])
    for size in (2_500, 4_000, 7_000, 12_000, 20_000, 40_000):
        x = rng.normal(size=(size + 20_000, 10))
        slopes = usual + differences * 0.4 * rng.normal(size=10)
        truth = expit(-4.3 + differences * rng.normal() + x @ slopes + 0.6 * (x[:, 0] > 1) * (x[:, 1] < 0))
        about = {"flag": rng.random(len(x)) < truth, "truth": truth, "test": np.arange(len(x)) >= size}
        parts.append(pd.DataFrame(x, columns=names).assign(bank=f"{size:05d}", weight=1.0, **about))
    rows = pd.concat(parts, ignore_index=True)
    return Register(rows.assign(borrower=rows.index), FeatureSpec(names))


def sba_loans(seed: int) -> Register:
    """Real loans of 2,201 banks, as in conf/examples. Half are tested, since there is no truth."""
    rows = pd.read_csv(Path(os.environ["PDSPARK_DATA"]) / "sba_loans" / "loans.csv.gz").dropna(subset="bank")
    flag, kinds = (
        rows["mis_status"] == "CHGOFF",
        ("state", "new_exist", "urban_rural", "rev_line_cr", "low_doc"),
    )
    rows = rows.astype(dict.fromkeys(kinds, str)).assign(
        industry=rows["naics"].astype(str).str[:2],
        guaranteed=rows["sba_appv"] / rows["gr_appv"],
        borrower=np.arange(len(rows)),
        flag=flag,
        truth=flag * 1.0,
        weight=np.where(flag, 0.36, 1.64),
        test=np.random.default_rng(seed).random(len(rows)) < 0.5,
    )
    return Register(
        rows,
        FeatureSpec(("no_emp", "create_job", "retained_job", "gr_appv", "guaranteed"), (*kinds, "industry")),
    )


def _task(rows: pd.DataFrame, spec: FeatureSpec) -> TrainingRows:
    """Non-defaults thinned to `max_rows`, as the stage `train` does."""
    rate = min(1, (TRAINING.max_rows - rows["flag"].sum()) / (~rows["flag"]).sum())
    rows = rows[rows["flag"] | (np.random.default_rng(len(rows)).random(len(rows)) < rate)]
    count, group, zeros = (
        np.where(rows["flag"], 1, 1 / rate),
        rows["borrower"].to_numpy(),
        np.zeros(len(rows), int),
    )
    target, weight = rows["flag"].to_numpy(int), rows["weight"].to_numpy() * count
    return TrainingRows(
        rows[list(spec.names)], target, weight, count, group, zeros, group % TRAINING.out_of_fold, zeros == 1
    )


def _auc(pds: np.ndarray, chance: pd.Series, weight: pd.Series) -> float:
    return auc(pds, chance.to_numpy(float), weight.to_numpy())


def compare(
    register: Register, models: Sequence[str] = MODELS, least: int = 50
) -> Iterator[dict[str, object]]:
    rows, spec = register
    train, test = rows[~rows["test"]], rows[rows["test"]]
    defaulters = train[train["flag"]].groupby("bank")["borrower"].nunique()
    for entry in map(ModelEntry.model_validate, models):
        whole = train_model(entry, _task(train, spec), spec, TRAINING, out_of_fold=True)
        for bank in defaulters.index[defaulters >= least]:
            task, later = _task(train[train["bank"] == bank], spec), test[test["bank"] == bank]
            own = train_model(entry, task, spec, TRAINING, out_of_fold=True)
            partial = pool_partially(entry, task, spec, Pool(whole.model, whole.fold_models, {}), own)
            found = {"model": entry.name, "bank": bank, "defaulters": defaulters[bank]}
            found["own_share"] = partial.tables["pooling"]["own_share"].iloc[0]
            for name, fit in (("own", own), ("pooled", whole), ("partial", partial)):
                pds = fit.model.predict(later)
                found[name] = _auc(pds, later["truth"], later["weight"])
                found[f"{name}_as_drawn"] = _auc(pds, later["flag"], later["weight"])
            yield found


def summary(found: pd.DataFrame) -> Figures:
    lead = found["partial"] - found[["own", "pooled"]].max(axis=1)
    drawn = found["partial_as_drawn"] - found[["own_as_drawn", "pooled_as_drawn"]].max(axis=1)
    return found[["own", "pooled", "partial", "own_share"]].mean().round(4).to_dict() | {
        "fits": len(found),
        "above_both": int((lead > 0).sum()),
        "over_0.002_behind": int((lead < -0.002).sum()),
        "worst": round(float(lead.min()), 4),
        "over_0.002_behind_as_drawn": int((drawn < -0.002).sum()),
        "worst_as_drawn": round(float(drawn.min()), 4),
    }


def pooling(bench: Bench) -> Figures:
    figures = {
        f"{draw.__name__}, differences {differences}": summary(pd.DataFrame(compare(draw(differences, SEED))))
        for draw in (simulated, separate)
        for differences in (0.0, 0.5)
    }
    if "PDSPARK_DATA" in os.environ:
        figures["sba_loans"] = summary(pd.DataFrame(compare(sba_loans(SEED), least=150)))
    return figures
