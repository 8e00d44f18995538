import numpy as np
import pandas as pd
import pytest
import shap
from scipy.special import expit
from sklearn.ensemble import GradientBoostingClassifier
from sklearn.inspection import partial_dependence

from pdspark.config.explain import Explain
from pdspark.explain import Explainer, explain_model
from pdspark.models import fit_model


def curve(explainer, rows, feature):
    effects = explain_model(explainer, rows, Explain(rows=len(rows)))["effects"]
    return effects[effects.feature == feature]


def test_ale_recovers_the_effect_where_partial_dependence_extrapolates(explainer_of):
    rng = np.random.default_rng(0)
    size = rng.uniform(0, 1, 2000)
    rows = pd.DataFrame({"assets": size, "sales": size + rng.uniform(-0.05, 0.05, 2000)})

    def score(f):
        # The last term is zero on every real row, as where a flexible model has seen no data.
        return f.assets**2 - 2 * f.sales + 10 * np.maximum(np.abs(f.assets - f.sales) - 0.2, 0)

    found = curve(explainer_of(score, rows), rows, "assets")
    truth = found.value**2 - (size**2).mean()
    assert found.ale.to_numpy() == pytest.approx(truth, abs=0.005)
    assert np.ptp(found.partial_dependence - truth) > 1


def test_ale_of_a_product_follows_the_conditional_mean(explainer_of):
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 1, 3000)
    rows = pd.DataFrame({"x": x, "z": x + rng.normal(0, 0.1, 3000)})
    found = curve(explainer_of(lambda f: f.x * f.z, rows), rows, "x")
    # The slope is E[z | x] = x.
    assert found.ale.to_numpy() == pytest.approx((found.value**2 - (x**2).mean()) / 2, abs=0.005)


def test_partial_dependence_matches_scikit_learn(explainer_of):
    rng = np.random.default_rng(2)
    rows = pd.DataFrame({"loans": rng.integers(0, 6, 300) * 1.0, "income": rng.normal(size=300)})
    target = rows.loans * rows.income + rows.loans + rng.normal(size=300) > 2
    fitted = GradientBoostingClassifier(n_estimators=15, random_state=0).fit(rows, target)
    weight = rng.uniform(1, 9, 300)
    found = curve(explainer_of(fitted.decision_function, rows), rows.assign(sample_weight=weight), "loans")
    for column, response in (("partial_dependence", "decision_function"), ("mean_pd", "predict_proba")):
        expected = partial_dependence(
            fitted, rows, ["loans"], method="brute", response_method=response, sample_weight=weight
        )
        assert found.value.tolist() == expected["grid_values"][0].tolist()
        assert found[column].to_numpy() == pytest.approx(expected["average"][0])


def test_categories_are_ordered_by_likeness_and_get_their_own_effect(explainer_of):
    sector = np.array(["a", "b", "c", None] * 50)
    rows = pd.DataFrame({"size": np.tile([0.0, 3, 1, 2], 50), "sector": sector})
    explainer = explainer_of(lambda f: f["size"] + 2.0 * (f.sector == "b") + 6.0 * f.sector.isna(), rows)
    found = curve(explainer, rows, "sector").set_index("category")
    assert list(found.index) in (["a", "c", "(missing)", "b"], ["b", "(missing)", "c", "a"])
    assert found.ale.to_dict() == pytest.approx({"a": -2, "b": 0, "c": -2, "(missing)": 4})
    assert found.partial_dependence.to_numpy() == pytest.approx(found.ale + 1.5 + 2)


def test_missing_and_special_values_stay_off_the_curve(explainer_of):
    rows = pd.DataFrame({"age": [1.0, 3, 999, np.nan, np.inf] * 20})
    explainer = explainer_of(lambda f: f.age.where(f.age < 9, 7), rows, special_codes={"age": (999.0,)})
    found = curve(explainer, rows, "age")
    assert found.category.tolist() == [None, None, "999", "inf", "(missing)"]
    assert found.ale.tolist() == pytest.approx([-1, 1, np.nan, np.nan, np.nan], nan_ok=True)
    assert found.partial_dependence.tolist() == pytest.approx([1, 3, 7, 7, 7])
    assert found.share.tolist() == pytest.approx([0.2] * 5)


def test_importance_shows_a_driver_that_changes_over_time(explainer_of):
    sign = np.tile([-1.0, 1.0], 40)
    rows = pd.DataFrame({"a": sign * np.repeat([3, 1], 40), "b": 2 * sign, "idle": sign})
    explainer = explainer_of(lambda f: f.a + f.b, rows, rows)
    dated = rows.assign(
        as_of=np.repeat(pd.to_datetime(["2019-12-31", "2020-12-31"]).date, 40),
        sample_weight=np.repeat([3.0, 1.0], 40),
    )
    tables = explain_model(explainer, dated)
    overall = tables["importance"].set_index("feature")
    assert overall.mean_abs_shap.to_dict() == pytest.approx({"a": 2.5, "b": 2, "idle": 0})
    assert overall.loc["a", ["rank", "rank_best", "rank_worst"]].tolist() == [1, 1, 2]
    assert overall.share_sd["a"] == pytest.approx(np.std([3 / 5, 1 / 3], ddof=1))
    # Two of three ranks swap: 1 - 6 * 2 / (3 * 8).
    assert tables["importance_by_period"].rank_correlation.tolist() == pytest.approx([0.5] * 6)
    assert set(tables["effects"].feature) == {"a", "b"}


def test_the_sample_ignores_row_order_and_long_histories_go_by_year(explainer_of):
    rng = np.random.default_rng(3)
    rows = pd.DataFrame({"a": rng.normal(size=240), "kind": rng.choice(list("xyz"), 240)})
    explainer = explainer_of(lambda f: f.a * (f.kind == "x"), rows)
    dated = rows.assign(as_of=pd.date_range("2018-03-31", periods=12, freq="QE").repeat(20))
    first, second = (explain_model(explainer, frame, Explain(rows=90)) for frame in (dated, dated[::-1]))
    for name, table in first.items():
        pd.testing.assert_frame_equal(table, second[name])
    assert set(first["importance_by_period"].period) == {"2018", "2019", "2020"}
    assert set(first["importance"]["rows"]) == {90}


def test_one_row_and_none(explainer_of):
    rows = pd.DataFrame({"a": [1.0, 2.0], "kind": ["x", None]})
    explainer = explainer_of(lambda f: f.a + f.kind.isna(), rows)
    tables = explain_model(explainer, rows.iloc[1:])
    assert set(tables) == {"importance", "effects"}
    assert tables["effects"].ale.tolist() == [0, 0]
    assert explain_model(explainer, rows.iloc[:0]) == {}


@pytest.mark.parametrize("sign", [1, -1])
def test_an_interaction_has_the_sign_of_the_product_behind_it_and_shaps_values(sign):
    rng = np.random.default_rng(4)
    rows = pd.DataFrame({"debt": rng.normal(size=3000), "age": rng.integers(0, 2, 3000) * 1.0})
    risk = -1 + 0.5 * rows.debt + sign * 2 * rows.debt * (rows.age - 0.5)
    params = {"n_estimators": 60, "colsample_bytree": 1}
    model = fit_model("lightgbm", rows, rng.random(3000) < expit(risk), params=params, grid={})
    rows = rows[:200].round(2)
    pair = explain_model(Explainer(model, rows[:4]), rows, Explain(interaction_rows=200))["interactions"]
    values = 2 * shap.TreeExplainer(model.booster).shap_interaction_values(rows.to_numpy())[:, 0, 1]
    ranks = rows.rank() - rows.rank().mean()
    assert pair.direction[0] == pytest.approx(np.corrcoef(values, ranks.debt * ranks.age)[0, 1])
    assert sign * pair.direction[0] > 0.8
    assert pair.mean_interaction[0] == pytest.approx(values.mean())
    for verb, side in (("raises", 1), ("lowers", -1)):
        mean = values[rows.eval(pair[f"{verb}_where"][0])].mean()
        assert pair[f"{verb}_by"][0] == pytest.approx(mean) and side * mean > 0.2
