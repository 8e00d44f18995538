"""Tests of why the French findings hold or fail: one thing is changed at a time, on a finished run's rows."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier

from benchmarks.bench import Finished
from pdspark.capital.book import Book
from pdspark.models import fit_model
from pdspark.rating.build import build_system, count_scores
from pdspark.rating.cohorts import two_proportion_z
from pdspark.validation import auc, metrics

_KEY = ["obligor_id", "as_of"]


class Bank:
    """One bank's rows with a known outcome, and the run's PDs for them."""

    def __init__(self, run: Finished, name: str, truth: pd.DataFrame) -> None:
        self.study, own = run.study, pc.field("bank_id") == name
        rows = run.table("panel", rows=own & pc.field("default_flag").is_valid()).merge(truth, on=_KEY)
        scores = run.table("scores", [*_KEY, "model", "model_pd"], own)
        pds = scores.pivot(index=_KEY, columns="model", values="model_pd").drop(columns="external_rating")
        self.rows = rows = rows.join(pds, on=_KEY).sort_values(_KEY, ignore_index=True)
        self.models = [entry.name for entry in self.study.models if entry.name in pds]
        rows["as_of"] = pd.to_datetime(rows["as_of"])
        self.flag, self.train = rows["default_flag"].to_numpy(float), rows["sample"].eq("train").to_numpy()
        self.book = Book(rows, self.study.capital)
        fits = run.table("current_models", rows=own).set_index("model")["parameters"]
        self.parameters = {model: json.loads(text) for model, text in fits.items()}

    def scale(self, pds: Any, kept: Any = True, **rating: Any) -> dict[str, float]:
        """Cuts a scale on the kept training rows; tests it, and takes its density (QQ), on the test rows."""
        pds, on, test = np.asarray(pds), self.train & kept, ~self.train
        counts = count_scores(pds[on], self.flag[on], self.rows["as_of"][on])
        system = build_system(counts, self.study.rating.model_copy(update=rating))
        grade = system.grade(pds)
        cells = pd.Series(self.flag[test]).groupby([self.rows["as_of"][test].to_numpy(), grade[test]])
        n, d = (
            total.unstack().reindex(columns=range(1, system.grades + 1)).fillna(0).to_numpy(float)
            for total in (cells.size(), cells.sum())
        )
        z = two_proportion_z(n[:, :-1], d[:, :-1], n[:, 1:], d[:, 1:])
        assessed, exposure = self.book.assess(grade, system.pds["pit_ttc"]), self.book.exposure[test]
        return {
            "Differentiation": float((z > self.study.rating.z_critical).mean()),
            "Density": assessed.rwa[test].sum() / exposure.sum(),
            "At equal exposures": assessed.risk_weight[test].mean(),
            "PD by exposure": np.average(pds[test], weights=exposure),
        }

    def accuracy(self, pds: Any) -> dict[str, float]:
        train, test = (metrics(self.flag[on], np.asarray(pds)[on]) for on in (self.train, ~self.train))
        later = ~self.train & (self.rows["as_of"] > self.rows["as_of"][~self.train].min()).to_numpy()
        return {
            "Training AUC": train["auc"],
            "Test AUC": test["auc"],
            "After 2015Q1": auc(self.flag[later], np.asarray(pds)[later]),
            "Training F": train["f_max"],
        }

    def refitted(self, model: str, **changes: Any) -> np.ndarray:
        """On every training row, at the depth that the run chose."""
        features, params = self.rows[list(self.study.feature_names)], self.parameters[model] | changes
        return fit_model(model, features[self.train], self.flag[self.train], params=params).predict(features)

    def peer(self, estimator: Any) -> np.ndarray:
        matrix = pd.get_dummies(self.rows[list(self.study.feature_names)], dtype=np.float32)
        matrix = matrix.fillna(matrix[self.train].median()).clip(-1e30, 1e30).to_numpy(np.float32)
        return estimator.fit(matrix[self.train], self.flag[self.train]).predict_proba(matrix)[:, 1]


def _scores(bank: Bank, with_forests: bool) -> Iterator[tuple[str, str, Any]]:
    for name in ("true_pd", *bank.models):
        yield "Other scores under the study's scale", f"`{name}`", bank.rows[name]
    # scikit-learn's GradientBoostingClassifier has no penalty and no least leaf; this is it on histograms.
    free = HistGradientBoostingClassifier(
        max_iter=64,
        max_depth=bank.parameters["gradient_boosting"]["max_depth"],
        min_samples_leaf=1,
        early_stopping=False,
        random_state=0,
    )
    yield "Other scores under the study's scale", "scikit-learn's boosting, unpenalised", bank.peer(free)
    if with_forests:
        title, depth = "Forests at the first bank", bank.parameters["random_forest"]["max_depth"]
        default = {"min_samples_leaf": None, "bootstrap": False, "max_bin": 63}
        yield title, "Default leaves, all rows", bank.refitted("random_forest", **default)
        yield title, "The preset's, thinned", bank.rows["random_forest"]
        yield title, "The preset's, all rows", bank.refitted("random_forest")
        yield title, "scikit-learn's", bank.peer(RandomForestClassifier(32, max_depth=depth, random_state=0))


def _ranges(bank: Bank) -> Iterator[tuple[str, dict[str, float]]]:
    """Each row is over seven scales, so that their ranges compare."""
    firm, random = pd.factorize(bank.rows["obligor_id"])[0], np.random.default_rng(0)
    subsets = [(random.random(firm.max() + 1) < 0.9)[firm] for _ in bank.models]
    for label, scales in {
        "Seven models, the study's heuristic": [bank.scale(bank.rows[name]) for name in bank.models],
        "`mlp3` alone, cut on seven draws of 90 % of firms": [
            bank.scale(bank.rows["mlp3"], kept) for kept in subsets
        ],
        "Seven models, `optimal`": [bank.scale(bank.rows[name], method="optimal") for name in bank.models],
    }.items():
        found = pd.DataFrame(scales)
        ranges = {f"{name}, range": np.ptp(found[name]) for name in ("Differentiation", "Density")}
        yield label, {**found[["Differentiation", "Density"]].mean(), **ranges}


def causes(run: Finished) -> Iterator[tuple[str, pd.DataFrame]]:
    """Titles, and tables of fractions that are means over banks."""
    truth = pd.read_parquet(run.study.folder / "true_pd.parquet").rename(columns={"siren": "obligor_id"})
    found: dict[str, list[dict[str, Any]]] = {}
    for at, name in enumerate(sorted(set(run.table("capital")["bank_id"]))):
        bank = Bank(run, name, truth)
        for title, label, pds in _scores(bank, with_forests=at == 0):
            found.setdefault(title, []).append({"": label, **bank.accuracy(pds), **bank.scale(pds)})
        found.setdefault("What moves a scale", []).extend({"": label, **row} for label, row in _ranges(bank))
    for title, rows in found.items():
        yield title, pd.DataFrame(rows).groupby("", sort=False).mean()
