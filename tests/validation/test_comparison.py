import numpy as np
import pandas
import pytest
import statsmodels.api as sm
from arch.bootstrap import SPA
from scipy import stats
from scipy.special import expit, logit
from statsmodels.stats.multitest import multipletests

from pdspark.config.evaluation import Evaluation
from pdspark.errors import PdsparkError
from pdspark.store.tables.evaluation import COMPARISONS
from pdspark.validation import compare_auc, metrics
from pdspark.validation.comparison import compare


def panel(rng, borrowers, quarters, level=-3.5):
    """Borrowers seen until they fail, with the true PD; one failure flags up to four rows."""
    hazard = expit(rng.normal(level, 1, borrowers))
    failure = rng.geometric(hazard)
    obligor, quarter = np.nonzero(failure[:, None] > np.arange(quarters))
    flag = (failure[obligor] <= quarter + 4).astype(float)
    rows = pandas.DataFrame({"obligor": obligor, "default_flag": flag, "weight": 1.0})
    return rows, 1 - (1 - hazard[obligor]) ** 4


def blurred(rng, rows, pd, **noise):
    """A model per name, which misjudges each borrower in the same way in every quarter."""
    ids = rows.obligor.to_numpy()
    return {name: expit(logit(pd) + rng.normal(0, size, ids.max() + 1)[ids]) for name, size in noise.items()}


def compared(rows, pds, **settings):
    table = compare(rows, pds, "logit", Evaluation(**settings), seed=1, horizon_months=12)["comparisons"]
    return table.set_index(["horizon", "test", "metric", "model"]).sort_index()


def test_delong_matches_the_definition_over_all_pairs():
    rng = np.random.default_rng(0)
    rows, pd = panel(rng, 500, 1)
    y = rows.default_flag.to_numpy() == 1
    first, second = (p.round(2) for p in blurred(rng, rows, pd, a=0.3, b=1).values())
    wins, others = ((np.sign(p[y][:, None] - p[~y]) + 1) / 2 for p in (first, second))

    def error(pairs):
        return np.hypot(stats.sem(pairs.mean(axis=0)), stats.sem(pairs.mean(axis=1)))

    assert compare_auc(y, first, second)["statistic"] == pytest.approx(
        (wins - others).mean() / error(wins - others)
    )
    auc = wins.mean()
    reach = stats.t.ppf(0.975, y.sum() - 1) * error(wins) / auc / (1 - auc)
    assert metrics(y, first)["auc_high"] == pytest.approx(expit(logit(auc) + reach))
    copied = compare_auc(*(np.tile(x, 3) for x in (y, first, second)), obligor=np.tile(rows.obligor, 3))
    assert copied == pytest.approx(compare_auc(y, first, second))


def test_diebold_mariano_is_a_regression_with_clustered_errors():
    rng = np.random.default_rng(1)
    rows, pd = panel(rng, 400, 6)
    rows = rows.assign(weight=rng.uniform(1, 4, len(rows)), second_flag=rows.default_flag)
    pds, y = blurred(rng, rows, pd, logit=0.8, tree=0.3), rows.default_flag
    found = compared(rows, pds, second_horizon_months=24)
    for horizon, metric, loss in [
        ("main", "brier", lambda p: (p - y) ** 2),
        ("main", "log_loss", lambda p: -stats.bernoulli.logpmf(y, p)),
        ("second", "brier", lambda p: (1 - (1 - p) ** 2 - y) ** 2),
    ]:
        regression = sm.WLS(np.asarray(loss(pds["logit"]) - loss(pds["tree"])), np.ones(len(y)), rows.weight)
        fit = regression.fit(cov_type="cluster", cov_kwds={"groups": rows.obligor})
        row = found.loc[horizon, "diebold_mariano", metric, "tree"]
        assert (row.improvement, row.statistic) == pytest.approx((fit.params[0], fit.tvalues[0]))
    unconverted = compare(rows, pds, "logit", Evaluation(second_horizon_months=24), 1)["comparisons"]
    assert set(unconverted[unconverted.horizon == "second"].metric) == {"auc"}


def test_every_pair_is_tested_as_statsmodels_would():
    rng = np.random.default_rng(6)
    rows, pd = panel(rng, 400, 6)
    pds, y = blurred(rng, rows, pd, logit=0.8, a=0.3, b=0.5, c=1.2), rows.default_flag
    found = compare(rows, pds, "logit", Evaluation(bootstrap_draws=100), 1)["pairwise_tests"]
    assert found.groupby("metric").size().tolist() == [12] * 3
    brier = found.query("metric == 'brier' and test == 'diebold_mariano'")
    for row in brier.itertuples():
        gain = np.asarray((pds[row.other_model] - y) ** 2 - (pds[row.model] - y) ** 2)
        fit = sm.OLS(gain, np.ones(len(y))).fit(cov_type="cluster", cov_kwds={"groups": rows.obligor})
        assert (row.improvement, row.statistic) == pytest.approx((fit.params[0], fit.tvalues[0]))
    for half in (brier.query("model < other_model"), brier.query("model > other_model")):
        assert half.p_value_holm.tolist() == pytest.approx(multipletests(half.p_value, method="holm")[1])


def test_shifts_in_pd_are_those_of_the_rows_repeated_by_their_weights():
    rng = np.random.default_rng(7)
    rows, pd = panel(rng, 900, 1)
    pds = blurred(rng, rows, pd, logit=0.5, a=0.5)
    rows["weight"] = rng.integers(1, 4, len(rows))
    found = compare(rows, pds, "logit", Evaluation(bootstrap_draws=100), 1)["pd_shifts"]
    copies = rows.assign(**pds).loc[rows.index.repeat(rows.weight)]
    for defaulted, own in copies.groupby("default_flag"):
        whole, *bands = found[found.defaulted == defaulted].itertuples()
        assert len(bands) == min(10, whole.observations // 20)
        assert sum(band.observations for band in bands) == whole.observations == own.obligor.nunique()
        lowest = own[own.logit <= np.quantile(own.logit, 1 / len(bands), method="inverted_cdf")]
        for row, part in ((whole, own), (bands[0], lowest)):
            expected = np.quantile(part.a, [0.1, 0.5, 0.9], method="inverted_cdf").tolist()
            assert [row.model_p10, row.model_median, row.model_p90] == expected
            assert row.share_higher == pytest.approx((part.a > part.logit).mean()) == 1 - row.share_lower


@pytest.mark.parametrize("borrowers", [1500, 4000])
def test_the_reality_check_and_spa_match_arch(borrowers):
    rng = np.random.default_rng(2)
    rows, pd = panel(rng, borrowers, 1)
    pds = blurred(rng, rows, pd, logit=0.4, a=0.3, b=0.35, poor=2.0)
    found = compared(rows, pds, bootstrap_draws=3000).loc["main"].p_value
    losses = pandas.DataFrame(pds).sub(rows.default_flag, axis=0) ** 2
    excess = losses.drop(columns="logit").sub(losses["logit"], axis=0)
    # Hansen divides every resample by the full sample's standard error; arch would estimate it anew.
    for test, kind, scaled in [
        ("reality_check", "upper", excess),
        ("spa", "consistent", excess / excess.std()),
    ]:
        reference = SPA(np.zeros(borrowers), scaled.to_numpy(), 1, 1500, "circular", studentize=False, seed=3)
        reference.compute()
        assert found[test, "brier", "(all)"] == pytest.approx(reference.pvalues[kind], abs=0.04)
    assert found["spa", "brier", "(all)"] < found["reality_check", "brier", "(all)"]


@pytest.mark.parametrize("quarters", [1, 6])
def test_a_true_null_is_rejected_about_as_often_as_the_level_says(quarters):
    rng, evaluation = np.random.default_rng(quarters), Evaluation(bootstrap_draws=119)
    tables, unclustered = [], []
    for seed in range(250):
        rows, pd = panel(rng, 500, quarters)
        pds = blurred(rng, rows, pd, logit=0.5, a=0.5, b=0.5)
        tables.append(compare(rows, pds, "logit", evaluation, seed)["comparisons"])
        unclustered.append(compare_auc(rows.default_flag, pds["a"], pds["logit"])["p_value"] <= 0.05)
    found = pandas.concat(tables)
    size = (found.p_value <= 0.05).groupby([found.test, found.metric]).mean()
    assert len(size) == 9
    assert size.between(0.015, 0.09).all(), size
    assert (np.mean(unclustered) > 0.15) == (quarters > 1)


def test_the_auc_interval_and_hosmer_lemeshow_keep_their_levels_on_a_panel():
    rng = np.random.default_rng(3)
    rows, pd = panel(rng, 100_000, 6)
    truth = metrics(rows.default_flag, pd)["auc"]
    samples = (panel(rng, 600, 6) for _ in range(400))
    found = pandas.DataFrame(metrics(rows.default_flag, pd, obligor=rows.obligor) for rows, pd in samples)
    assert 0.92 < ((found.auc_low < truth) & (truth < found.auc_high)).mean() < 0.98
    assert 0.015 < (found.hosmer_lemeshow_p < 0.05).mean() < 0.09


def test_a_better_model_is_found_whatever_the_order_of_rows():
    rng = np.random.default_rng(4)
    rows, pd = panel(rng, 3000, 4)
    pds = blurred(rng, rows, pd, logit=1, good=0.1, same=0) | {"failed": np.full(len(pd), np.nan)}
    pds["same"] = pds["logit"]
    found = compared(rows, pds, bootstrap_draws=200)
    assert set(found.reset_index()) == {column.name for column in COMPARISONS.columns} - {"bank_id", "sample"}
    assert (found.xs("good", level="model").improvement_low > 0).all()
    assert (found.xs("same", level="model").p_value == 1).all()
    overall = found.xs("(all)", level="model")
    assert (overall.best_model == "good").all()
    assert (overall.p_value < 0.01).all()

    order, pds = rng.permutation(len(rows)), blurred(rng, rows, pd, logit=0.5, a=0.48, b=0.48)
    shuffled = {name: pds[name][order] for name in reversed(pds)}
    pandas.testing.assert_frame_equal(
        compared(rows.iloc[order], shuffled, bootstrap_draws=200), compared(rows, pds, bootstrap_draws=200)
    )


def test_nothing_is_claimed_without_a_rival_or_enough_defaults():
    rows, pd = panel(np.random.default_rng(5), 200, 1)
    for pds, settings in [
        ({"logit": pd}, {}),
        ({"a": pd, "b": pd}, {}),
        ({"logit": pd, "a": pd / 2}, {"min_defaults": 150}),
    ]:
        assert compare(rows, pds, "logit", Evaluation(**settings), 0) == {}
    with pytest.raises(PdsparkError, match="two borrowers"):
        compare_auc([0, 0, 1], [0.1, 0.2, 0.3], [0.3, 0.2, 0.1])
