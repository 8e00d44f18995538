import json
import math
import re
import sqlite3
import sys

import numpy as np
import pytest

from pdspark.errors import PdsparkError
from pdspark.models import FeatureSpec, dumps, estimators, fit_model, loads, register_estimator, to_sql


def evaluate(expression, frame):
    """Runs Spark SQL in SQLite, with the few functions that it lacks."""
    if found := re.fullmatch(
        r"element_at\(transform\(array\((.*)\), s -> (.*)\), 1\)", expression, re.DOTALL
    ):
        expression = f"(SELECT {found[2]} FROM (SELECT {found[1]} AS s))"
    database = sqlite3.connect(":memory:")
    functions = {
        "greatest": max,
        "least": min,
        "exp": math.exp,
        "log1p": math.log1p,
        "isnan": lambda x: False,
    }
    functions |= {"unhex": bytes.fromhex, "sign": lambda x: (x > 0) - (x < 0)}
    functions |= {
        "upper": lambda text: text and text.upper(),
        "lower": lambda text: text and text.lower(),
        "regexp_like": lambda text, pattern: text and bool(re.search(pattern, text)),
        "regexp_replace": lambda text, pattern, new: text and re.sub(pattern, new.replace("$", "\\"), text),
        "map": lambda *items: json.dumps(list(zip(items[::2], items[1::2], strict=True))),
        "try_element_at": lambda entries, key: dict(json.loads(entries)).get(key),
    }
    for name, function in functions.items():
        database.create_function(name, -1, function)
    frame.to_sql("loans", database)
    rows = database.execute(f"SELECT {expression.replace('AS STRING', 'AS TEXT')} FROM loans").fetchall()
    database.close()
    return np.ravel(rows)


@pytest.mark.parametrize(
    "entry",
    [
        {"type": "logit"},
        {"type": "logistic"},
        {"type": "logistic", "params": {"winsorise": 0.01, "scaling": "robust", "encoding": "target"}},
        {"type": "ridge", "recalibration": "platt"},
        {"type": "additive", "params": {"pairs": 0}},
        {"type": "scorecard", "recalibration": "isotonic"},
    ],
)
def test_sql_gives_the_models_pds(loans, entry):
    names = {"debt": "net `debt`; --", "sector": "select"}
    spec = FeatureSpec((names["debt"], "profit", "noise"), ("select",), {"profit": (-999, 77)})
    rows = loans.as_rows(loans.frame.rename(columns=names), loans.target)
    model = loads(dumps(loans.train(entry, rows, spec).model))
    frame = loans.draw(200, 7)[0]
    frame.loc[:4, ["debt", "profit", "sector"]] = [[v, v, "new"] for v in (np.inf, -np.inf, np.nan, 77, 0)]
    frame = frame.rename(columns=names)
    assert evaluate(to_sql(model), frame) == pytest.approx(model.predict(frame), rel=1e-11)


def test_other_families_have_no_sql(loans):
    with pytest.raises(PdsparkError, match="tree has no SQL form"):
        to_sql(fit_model("tree", loans.frame, loans.target, grid={}))


def test_a_newer_or_broken_artifact_is_refused(loans):
    text = dumps(fit_model("logit", loans.frame, loans.target))
    with pytest.raises(PdsparkError, match="Upgrade pdspark"):
        loads(json.dumps({**json.loads(text), "format_version": 2}))
    for broken in (text[:-9], "[]", text.replace('"Bins"', '"Other"')):
        with pytest.raises(PdsparkError, match="not a whole pdspark model"):
            loads(broken)


def test_an_artifact_of_format_1_still_loads(loans):
    spec = '{"$":"FeatureSpec","numeric":["debt"],"categorical":[],"special_codes":{"$":"dict","items":[]}}'
    array = '{{"$":"array","dtype":"<f8","shape":[{}],"items":{}}}'
    bins = f'{{"$":"Bins","feature":"debt","edges":{array.format(1, [0])},"codes":[]}}'
    body = f'"spec":{spec},"intercept":-1.0,"binnings":[{bins}],"effects":[{array.format(3, [-1, 1, 2])}]'
    model = loads(f'{{"format_version":1,"type":"logit","model":{{"$":"Logit","type":"logit",{body}}}}}')
    assert model.margin(loans.frame[:3].assign(debt=[0, 5, np.nan])).tolist() == [-2, 0, 1]


class Flat:
    def fit(self, matrix, target):
        self.rate = lambda: target.mean()

    def predict_proba(self, matrix):
        return np.tile([1 - self.rate(), self.rate()], (len(matrix), 1))


class StorableFlat(Flat):
    def to_dict(self):
        return {"rate": self.rate()}

    @classmethod
    def from_dict(cls, state):
        model = cls()
        model.rate = lambda: state["rate"]
        return model


def test_a_registered_estimator_is_stored_by_its_hooks_and_never_imported_by_its_artifact(loans, monkeypatch):
    params = {"estimator": register_estimator(StorableFlat, "flat")}
    text = dumps(fit_model("custom", loans.frame, loans.target, params=params))
    assert loads(text).predict(loans.frame) == pytest.approx(loans.target.mean())
    monkeypatch.setattr(estimators, "_REGISTERED", {})
    with pytest.raises(PdsparkError, match="may not import code"):
        loads(text.replace('"flat"', '"tabnanny:Whitespace"'))
    assert "tabnanny" not in sys.modules


@pytest.mark.parametrize(
    ("weight", "message"), [(None, "without pickle"), (np.arange(1600) + 1, "no sample_weight")]
)
def test_an_estimator_that_cannot_be_stored_or_weighted_is_refused(loans, weight, message):
    with pytest.raises(PdsparkError, match=message):
        fit_model("custom", loans.frame, loans.target, weight, params={"estimator": register_estimator(Flat)})


@pytest.mark.parametrize(
    "params",
    [
        {"estimator": "sklearn.naive_bayes:GaussianNB"},
        {"estimator": "sklearn.ensemble:GradientBoostingClassifier", "n_estimators": 9, "learning_rate": 0.3},
        {"estimator": "sklearn.ensemble:HistGradientBoostingClassifier", "max_iter": 5},
    ],
)
def test_scikit_learns_estimators_are_stored_as_data(loans, params):
    pds = loads(dumps(fit_model("custom", loans.frame, loans.target, params=params))).predict(loans.frame)
    assert pds[loans.target == 1].mean() > 1.5 * pds[loans.target == 0].mean()
