"""Search and fit on one bank and one thread, against plain libraries and against our own slow path."""

from __future__ import annotations

import sys
import warnings
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from sklearn.compose import make_column_transformer
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import ParameterGrid
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from threadpoolctl import threadpool_limits

from benchmarks.bench import FRENCH, Bench, Figures, Timer
from pdspark.config.engine import Engine
from pdspark.config.load import load_config
from pdspark.config.models import ModelEntry
from pdspark.config.study import Study
from pdspark.engine.session import open_session
from pdspark.engine.versions import as_arrow
from pdspark.models import registry
from pdspark.models.training import train_model
from pdspark.models.training_rows import TrainingRows
from pdspark.study.train.fitting import as_training_rows, feature_spec
from pdspark.study.train.training_sets import take_census, training_rows

SEARCH_ROWS = 20_000
FAMILIES = [kind for kind in registry.FAMILIES if kind not in ("auto", "custom", "external_rating", "given")]


class Bank:
    """The register's smallest bank, or as many of its borrowers as have about `size` training rows."""

    def __init__(self, bench: Bench, size: int | None = None) -> None:
        done = bench.two_models(1)
        self.study, models = done.study, done.table("current_models").sort_values("training_rows")
        self.name, available = models.iloc[0][["bank_id", "training_rows"]]
        self.share = min(1.0, size / available) if size else 1.0
        rows = done.table("panel", rows=pc.field("bank_id") == self.name).dropna(subset="default_flag")
        self.train = rows[(rows["sample"] == "train") & (rows["group_key"] % 1000 < 1000 * self.share)]
        # Every bank's test rows: the smallest one's alone could not tell AUCs 0.003 apart.
        self.test = done.table("panel", rows=pc.field("sample") == "test").dropna(subset="default_flag")
        self.test = self.test.drop_duplicates(["obligor_id", "as_of"])

    def auc(self, pds: np.ndarray) -> float:
        return round(float(roc_auc_score(self.test["default_flag"], pds)), 4)

    def task_rows(self, *studies: Study) -> list[TrainingRows]:
        """The rows as the train stage hands them to a task, under each study's shortcuts."""
        with open_session(Engine(), small=True) as spark:
            panel = spark.read.format("delta").load(f"{self.study.output.path}/panel")
            panel = panel.where(panel.bank_id == self.name).where(
                f"pmod(group_key, 1000) < {1000 * self.share}"
            )
            census = take_census(panel, self.study)
            frames = [
                as_arrow(training_rows(panel, study, census, [self.name])).to_pandas() for study in studies
            ]
        return [as_training_rows(frame, self.study, census[self.name]) for frame in frames]

    def ours(self, entry: ModelEntry, rows: TrainingRows, study: Study) -> Figures:
        with threadpool_limits(1), Timer() as timer:
            model = train_model(entry, rows, feature_spec(study), study.training).model
        bias = model.predict(self.train).mean() / self.train["default_flag"].mean()
        return {
            "seconds": timer.seconds,
            "auc": self.auc(model.predict(self.test)),
            "mean_pd_ratio": round(float(bias), 3),
        }


def _peer(entry: ModelEntry, choice: dict[str, Any], rows: int) -> Any:
    """scikit-learn's quickest estimator of the same kind, with the very settings that ours gets."""
    given = entry.settings(choice)
    if entry.type.startswith("mlp"):
        layers = {"mlp1": (2,), "mlp2": (4, 2), "mlp3": (8, 4, 2)}[entry.type]
        alpha = given["alpha"] * min(1, rows / given["alpha_rows"])
        return MLPClassifier(
            layers,
            solver="lbfgs",
            alpha=alpha,
            max_iter=given["max_iter"],
            random_state=given["random_state"],
        )
    if entry.type == "ridge":
        return LogisticRegression(C=given["C"], solver="newton-cholesky")
    trees, depth = given["n_estimators"], given["max_depth"]
    # Our leaves must hold about three defaults; at this register's rates that is some 150 rows.
    if entry.type == "random_forest":
        leaf = given["min_samples_leaf"] or 150
        return RandomForestClassifier(trees, max_depth=depth, min_samples_leaf=leaf, random_state=0)
    return HistGradientBoostingClassifier(
        max_iter=trees,
        max_depth=depth,
        learning_rate=given["learning_rate"],
        l2_regularization=given["reg_lambda"],
        min_samples_leaf=150,
        early_stopping=False,
    )


def _preprocessing(study: Study) -> Any:
    logged = FunctionTransformer(lambda x: np.sign(x) * np.log1p(np.abs(x)))
    numbers = make_pipeline(logged, SimpleImputer(strategy="median", add_indicator=True), StandardScaler())
    levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False)
    return make_column_transformer((numbers, list(study.numeric)), (levels, list(study.features.categorical)))


def _plain_search(bank: Bank, entry: ModelEntry) -> Figures:
    """Every setting on every fold. A fold is preprocessed once, and a booster, which draws nothing at
    random, is fitted for one seed."""
    grid = dict(entry.search_space)
    if entry.type == "gradient_boosting":
        del grid["random_state"]
    choices = list(ParameterGrid(grid))
    years, scores = pd.to_datetime(bank.train["as_of"]).dt.year, np.zeros(len(choices))
    with Timer() as timer:
        for year in years.unique():
            fit, held, steps = (
                bank.train[years != year],
                bank.train[years == year],
                _preprocessing(bank.study),
            )
            known, unseen = steps.fit_transform(fit), steps.transform(held)
            for at, choice in enumerate(choices):
                model = _peer(entry, choice, len(fit)).fit(known, fit["default_flag"])
                scores[at] += roc_auc_score(held["default_flag"], model.predict_proba(unseen)[:, 1])
        best = _peer(entry, choices[scores.argmax()], len(bank.train))
        model = make_pipeline(_preprocessing(bank.study), best).fit(bank.train, bank.train["default_flag"])
    return {"peer_seconds": timer.seconds, "peer_auc": bank.auc(model.predict_proba(bank.test)[:, 1])}


def search(bench: Bench) -> Figures:
    """The preset's grids, with two random starts in place of eight on both sides."""
    bank = Bank(bench, SEARCH_ROWS)
    french = load_config(bench.register() / "pdspark.yml", FRENCH)
    (rows,), figures = bank.task_rows(bank.study), {}
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for entry in (entry for entry in french.models if entry.grid):
            grid = {
                key: values[:2] if key == "random_state" else values
                for key, values in entry.search_space.items()
            }
            entry = entry.model_copy(update={"grid": grid})
            figures[entry.name] = bank.ours(entry, rows, french) | _plain_search(bank, entry)
            print(entry.name, figures[entry.name], file=sys.stderr, flush=True)
    ours, peer = (sum(each[key] for each in figures.values()) for key in ("seconds", "peer_seconds"))
    return figures | {"training_rows": len(bank.train), "times_faster": round(peer / ours, 1)}


def shortcuts(bench: Bench) -> Figures:
    """Each family at its default parameters, on thinned and collapsed rows and on all of them."""
    bank = Bank(bench)
    off = dict.fromkeys(
        ("collapse", "thin", "share_preprocessing", "warm_start", "prune", "skip_repeats"), False
    )
    fast = bank.study
    slow = fast.model_copy(update={"training": fast.training.model_copy(update=off)})
    few, everything = bank.task_rows(fast, slow)
    figures: Figures = {"rows": [len(few.target), len(everything.target)]}
    for kind in FAMILIES:
        entry = ModelEntry(type=kind, grid={})
        figures[kind] = {"fast": bank.ours(entry, few, fast), "all_rows": bank.ours(entry, everything, slow)}
        print(kind, figures[kind], file=sys.stderr, flush=True)
    return figures


def scorecard(bench: Bench) -> Figures:
    from optbinning import BinningProcess, Scorecard

    bank = Bank(bench)
    study = bank.study
    (rows,), names = bank.task_rows(study), list(study.feature_names)
    figures = {kind: bank.ours(ModelEntry(type=kind), rows, study) for kind in ("logit", "scorecard")}
    binning = BinningProcess(names, categorical_variables=list(study.features.categorical))
    with threadpool_limits(1), Timer() as timer:
        peer = Scorecard(binning, LogisticRegression()).fit(
            bank.train[names], bank.train["default_flag"], metric_missing="empirical"
        )
    return figures | {
        "optbinning": {"seconds": timer.seconds, "auc": bank.auc(peer.predict_proba(bank.test[names])[:, 1])}
    }
