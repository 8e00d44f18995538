import numpy as np
import pandas
import pytest
from scipy.special import expit
from scipy.stats import hmean
from sklearn import metrics as sk
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import scale

from pdspark.config.evaluation import Evaluation
from pdspark.errors import PdsparkError
from pdspark.store.tables import all_tables
from pdspark.validation.comparison import compare
from pdspark.validation.economics import against_benchmark
from pdspark.validation.evaluation import evaluate

FULL = Evaluation(segments=["sector"], groups=["sector"], second_horizon_months=24)


def scored(flag, pd, **columns):
    defaults = {"as_of": pandas.Timestamp("2015-03-31"), "sample": "test", "weight": 1.0, "exposure": 1.0}
    rows = {"obligor": np.arange(len(flag)), "default_flag": flag, "model_pd": pd} | defaults | columns
    return pandas.DataFrame(rows).astype({"sample": "category"})


@pytest.fixture(scope="module")
def register():
    rng, size = np.random.default_rng(5), 4000
    pd, draw = expit(rng.normal(-2.5, 1, size)).round(3), rng.random(size)
    return scored(
        np.where(rng.random(size) < 0.1, np.nan, draw < pd),
        np.where(rng.random(size) < 0.02, np.nan, pd),
        second_flag=np.where(rng.random(size) < 0.2, np.nan, draw < 2 * pd),
        obligor=rng.integers(1500, size=size),
        as_of=pandas.to_datetime(rng.choice(["2015-03-31", "2015-06-30"], size)),
        sample=rng.choice(["train", "embargo", "test"], size),
        weight=rng.uniform(1, 3, size),
        exposure=rng.uniform(0, 1e5, size),
        slice_sector=pandas.Categorical(rng.choice(["farms", "shops", None], size)),
    )


@pytest.fixture(scope="module")
def tables(register):
    return evaluate(register, FULL, horizon_months=12)


@pytest.fixture(scope="module")
def held_out(register):
    return register[register["sample"] == "test"].dropna(subset=["model_pd", "default_flag"])


def of_test(table, *index):
    return table[table["sample"] == "test"].set_index(list(index)).sort_index()


def test_tables_are_as_declared_whatever_the_order_of_rows(register, tables):
    shuffled = evaluate(register.sample(frac=1, random_state=0), FULL, horizon_months=12)
    assert set(tables) == {"metrics", "metric_slices", "curves", "economics"}
    for name, table in tables.items():
        declared = all_tables()[name]
        assert list(table) == [column.name for column in declared.columns[2:]]
        assert not table.duplicated(list(declared.key[2:])).any()
        assert set(table["sample"]) == {"train", "embargo", "test"}
        pandas.testing.assert_frame_equal(table, shuffled[name], rtol=1e-9)


def test_slices_match_scikit_learn_on_the_same_rows(tables, held_out):
    slices = of_test(tables["metric_slices"], "dimension", "value")
    for key, rows in {
        ("period", "2015-06-30"): held_out[held_out.as_of == "2015-06-30"],
        ("segment", "farms"): held_out[held_out.slice_sector == "farms"],
        ("group", "(missing)"): held_out[held_out.slice_sector.isna()],
    }.items():
        found, y, pd, w = slices.loc[key], rows.default_flag, rows.model_pd, rows.weight
        assert (found.observations, found.obligors) == (len(rows), rows.obligor.nunique())
        assert found.auc == pytest.approx(sk.roc_auc_score(y, pd, sample_weight=w))
        assert found.brier == pytest.approx(sk.brier_score_loss(y, pd, sample_weight=w))
        assert found.auc_pr == pytest.approx(sk.average_precision_score(y, pd, sample_weight=w))
        precision, recall, _ = sk.precision_recall_curve(y, pd, sample_weight=w)
        assert found.f_max == pytest.approx(hmean([precision, recall]).max())
        assert found.approval_rate == pytest.approx(np.average(pd < 0.06, weights=w))
        assert found.false_positive_rate == pytest.approx(np.average(pd >= 0.06, weights=w * (1 - y)))


def test_the_second_horizon_has_its_own_rows_and_converted_pds(register, tables):
    rows = register[register["sample"] == "test"].dropna(subset=["model_pd", "second_flag"])
    y, pd, w = rows.second_flag, 1 - (1 - rows.model_pd) ** 2, rows.weight
    found = of_test(tables["metric_slices"], "dimension", "value").loc["horizon", "24"]
    assert found.auc == pytest.approx(sk.roc_auc_score(y, pd, sample_weight=w))
    assert found.brier == pytest.approx(sk.brier_score_loss(y, pd, sample_weight=w))
    unconverted = of_test(evaluate(register, FULL)["metric_slices"], "dimension", "value").loc[
        "horizon", "24"
    ]
    assert unconverted.auc == found.auc
    assert np.isnan(unconverted.brier)


def test_curve_points_lie_on_the_full_curves(tables, held_out):
    curves = of_test(tables["curves"], "curve", "point")
    y, pd, w = held_out.default_flag, held_out.model_pd, held_out.weight
    roc, recall, deciles = (curves.loc[name] for name in ("roc", "precision_recall", "calibration"))
    x, height, cuts = sk.roc_curve(y, pd, sample_weight=w, drop_intermediate=False)
    at = np.searchsorted(-cuts, -roc.threshold.fillna(np.inf))
    assert 30 < len(roc) <= 50
    assert at[[0, -1]].tolist() == [0, len(cuts) - 1]
    np.testing.assert_allclose(roc[["x", "y"]], np.column_stack((x, height))[at])
    height, x, cuts = sk.precision_recall_curve(y, pd, sample_weight=w)
    at = np.searchsorted(cuts, recall.threshold)
    np.testing.assert_allclose(recall[["x", "y"]], np.column_stack((x, height))[at])
    top = pd >= deciles.threshold[10]
    assert deciles.y[10] == pytest.approx(np.average(y[top], weights=w[top]))
    assert deciles.x[10] == pytest.approx(np.average(pd[top], weights=w[top]))
    np.testing.assert_allclose(deciles.share, 0.1, atol=0.015)


def test_the_distribution_of_pds_is_numpys_histogram(tables, held_out):
    found = of_test(tables["curves"], "curve", "point").loc["distribution"]
    expected = np.histogram(held_out.model_pd, [*found.threshold, 1], weights=held_out.weight)[0]
    np.testing.assert_allclose(found.y, expected / held_out.weight.sum())
    np.testing.assert_allclose(found.x / found.threshold, 10 ** (1 / 12))


def test_losses_are_weighted_sums_over_the_approved(tables, held_out):
    found = of_test(tables["economics"], "policy", "level").loc["pd_threshold", 0.06]
    lent = held_out.weight * held_out.exposure
    approved = lent * (held_out.model_pd < 0.06)
    assert found.realised_loss == pytest.approx(0.48 * approved @ held_out.default_flag)
    assert found.expected_loss == pytest.approx(0.48 * approved @ held_out.model_pd)
    error = of_test(tables["metrics"], "metric").value["expected_loss_error"]
    assert error == pytest.approx(lent @ held_out.model_pd / (lent @ held_out.default_flag) - 1)


def test_a_tie_at_the_cut_off_is_shared_pro_rata():
    rows = scored([0, 0, 0, 0, 1, 0, 0, 0, 1, 1], [0.01] * 4 + [0.1] * 4 + [0.5] * 2)
    evaluation = Evaluation(min_defaults=2, acceptance_rates=[0.6], approval_thresholds=[0.01, 0.1])
    nobody, under, shared = evaluate(rows, evaluation)["economics"].itertuples()
    assert (nobody.approved, nobody.payoff) == (0, 0)
    assert [row.is_best_payoff for row in (nobody, under, shared)] == [False, True, True]
    assert np.isnan([nobody.bad_rate, nobody.highest_pd]).all()
    assert (under.approved, under.highest_pd) == (4, 0.01)
    assert (shared.approved_defaults, shared.payoff, shared.highest_pd) == (0.5, 5.5 - 5 * 0.5, 0.1)
    assert shared.value_added == pytest.approx((2.5 - 1.5 * 0.02 / 0.2) / 3)


def test_loss_reduction_is_against_the_same_bank_and_policy():
    economics = pandas.DataFrame(
        {
            "bank_id": list("aabbc"),
            "model": ["logit", "tree"] * 2 + ["tree"],
            "realised_loss": [8, 6, 0, 1, 1],
        },
        index=[0] * 5,
    ).assign(sample="test", policy="pd_threshold", level=0.06)
    found = against_benchmark(economics, "logit").loss_reduction
    np.testing.assert_array_equal(found, [0, 0.25, np.nan, np.nan, np.nan])


def test_small_and_empty_samples():
    tables = evaluate(scored([0, 1, 0], [0.1, 0.2, 0.3], exposure=[np.nan, 1, -1]), Evaluation())
    assert list(tables) == ["metrics"]
    found = tables["metrics"].set_index("metric").value
    assert (found["auc"], found["unusable_exposures"]) == (0.5, 2)
    assert found["expected_loss_error"] == pytest.approx(-0.8)
    for rows in (scored([], []), scored([np.nan], [0.1]), scored([np.nan], [np.nan])):
        assert evaluate(rows, Evaluation()) == {}
    with pytest.raises(PdsparkError, match="slice_sector, second_flag"):
        evaluate(scored([0], [0.1]), FULL)


def test_the_textbook_figures(real_data):
    loans = pandas.read_csv(real_data / "textbook_loans" / "loans.csv")
    features = loans.drop(columns=["loan_st", "sample"])
    features[["l_amnt", "income"]] = np.log(features[["l_amnt", "income"]])
    x, train = scale(pandas.get_dummies(features, drop_first=True, dtype=float)), loans["sample"] == "train"
    model = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10).fit(
        x[train], loans.loan_st[train]
    )
    tables = evaluate(
        scored(loans.loan_st, model.predict_proba(x)[:, 1], sample=loans["sample"]), Evaluation()
    )
    found = of_test(tables["metrics"], "metric").value
    assert found[["auc", "brier", "brier_skill"]].round(4).tolist() == [0.8213, 0.0822, 0.1559]
    policy = of_test(tables["economics"], "policy", "level").loc["acceptance_rate", 0.8]
    assert round(policy.bad_rate, 4) == 0.0576
    assert policy.payoff == pytest.approx(5074, abs=6)
    rates = of_test(tables["economics"], "policy", "level").loc["acceptance_rate"]
    assert rates.index[rates.is_best_payoff].tolist() == [0.8]
    assert (round(policy.highest_pd, 3), round(policy.approved_defaults)) == (
        pytest.approx(0.1995, abs=6e-4),
        447,
    )
    # Figures 2.3 and 2.4. R interpolates between neighbouring rows.
    assert found[["pd_median", "pd_p90", "pd_p99"]].tolist() == pytest.approx(
        [0.0618, 0.2923, 0.54], abs=5e-4
    )
    pd = model.predict_proba(x)[~train, 1]
    pds = {"logistic": pd, "half": pd / 2}
    shifts = compare(scored(loans.loan_st[~train], pd), pds, "logistic", Evaluation(bootstrap_draws=100), 0)
    medians = shifts["pd_shifts"].query("band == 0").benchmark_median
    assert medians.tolist() == pytest.approx([0.0482, 0.2248], abs=5e-4)
