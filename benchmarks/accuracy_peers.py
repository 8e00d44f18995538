"""The peers of `additive` and `auto`. Each fits on one thread and returns the test rows' PDs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import StratifiedGroupKFold

from benchmarks.accuracy_sets import DataSet

TRIALS = 30


def _frames(data: DataSet) -> list[pd.DataFrame]:
    """Training and test features, with infinities as gaps and categories as text."""
    texts = list(data.spec.categorical)
    frames = [data.features(rows).replace([np.inf, -np.inf], np.nan) for rows in (data.train, data.test)]
    return [frame.assign(**{name: frame[name].astype(str) for name in texts}) for frame in frames]


def _folds(data: DataSet, count: int, seed: int) -> list[tuple[np.ndarray, np.ndarray]]:
    folds = StratifiedGroupKFold(count, shuffle=True, random_state=seed)
    return list(folds.split(data.train, data.train["default_flag"], data.train["group_key"]))


def ebm(data: DataSet) -> np.ndarray:
    """InterpretML's defaults, but each of the 14 bags stops by whole borrowers that it has not seen."""
    from interpret.glassbox import ExplainableBoostingClassifier

    train, test = _frames(data)
    bags = np.ones((len(train), 14), dtype=np.int8)
    for bag, (_, held) in enumerate(_folds(data, 7, 0) + _folds(data, 7, 1)):
        bags[held, bag] = -1
    kinds = ["continuous"] * len(data.spec.numeric) + ["nominal"] * len(data.spec.categorical)
    model = ExplainableBoostingClassifier(feature_types=kinds, n_jobs=1)
    model.fit(train, data.train["default_flag"], data.train["sample_weight"], bags=bags)
    return model.predict_proba(test)[:, 1]


def catboost(data: DataSet) -> np.ndarray:
    from catboost import CatBoostClassifier

    train, test = _frames(data)
    model = CatBoostClassifier(thread_count=1, verbose=False, allow_writing_files=False)
    model.fit(
        train,
        data.train["default_flag"],
        cat_features=list(data.spec.categorical),
        sample_weight=data.train["sample_weight"],
    )
    return model.predict_proba(test, thread_count=1)[:, 1]


def tuned_lightgbm(data: DataSet) -> np.ndarray:
    """Optuna's search for the best AUC over four borrower folds, each trial stopped early."""
    import lightgbm
    import optuna

    train, test = _frames(data)
    kinds = {name: pd.CategoricalDtype(sorted(set(train[name]))) for name in data.spec.categorical}
    train, test = train.astype(kinds), test.astype(kinds)
    fixed = {"objective": "binary", "num_threads": 1, "verbosity": -1, "feature_pre_filter": False}
    fixed |= {"learning_rate": 0.05, "bagging_freq": 1, "force_col_wise": True, "metric": "auc"}
    rows = lightgbm.Dataset(
        train, data.train["default_flag"], weight=data.train["sample_weight"], free_raw_data=False
    )
    folds = _folds(data, 4, 0)

    def held_out_auc(trial: Any) -> float:
        options = {
            "num_leaves": trial.suggest_int("num_leaves", 3, 63, log=True),
            "min_data_in_leaf": trial.suggest_int("min_data_in_leaf", 5, 300, log=True),
            "feature_fraction": trial.suggest_float("feature_fraction", 0.2, 1),
            "bagging_fraction": trial.suggest_float("bagging_fraction", 0.5, 1),
            "lambda_l2": trial.suggest_float("lambda_l2", 0.01, 100, log=True),
            "cat_smooth": trial.suggest_float("cat_smooth", 1, 100, log=True),
        }
        stop = lightgbm.early_stopping(30, verbose=False)
        aucs: Any = lightgbm.cv(fixed | options, rows, 1000, folds, callbacks=[stop])["valid auc-mean"]
        trial.set_user_attr("rounds", len(aucs))
        return float(aucs[-1])

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    search = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=0))
    search.optimize(held_out_auc, TRIALS)
    model = lightgbm.train(fixed | search.best_params, rows, search.best_trial.user_attrs["rounds"])
    return np.asarray(model.predict(test, num_threads=1))


PEERS = {"ebm": ebm, "catboost": catboost, "tuned_lightgbm": tuned_lightgbm}
