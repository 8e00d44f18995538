import numpy as np
import pandas
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.special import expit, logit
from sklearn import metrics as sk

from pdspark.errors import PdsparkError
from pdspark.validation import auc, metrics


def loans(seed, size=2000):
    rng = np.random.default_rng(seed)
    pd = expit(rng.normal(-2.5, 1.2, size))
    return rng, (rng.random(size) < pd).astype(float), pd


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("tied", [False, True])
def test_figures_match_scikit_learn_and_statsmodels(weighted, tied):
    rng, y, pd = loans(1)
    pd = np.ceil(pd**1.2 * 50 * 0.9) / 50 if tied else pd**1.2
    w = rng.uniform(0.2, 5, len(y)) if weighted else np.ones(len(y))
    by_weight = {"sample_weight": w}
    false_positives, true_positives, _ = sk.roc_curve(y, pd, **by_weight)
    precision, recall, _ = sk.precision_recall_curve(y, pd, **by_weight)
    line = sm.GLM(y, sm.add_constant(logit(pd)), sm.families.Binomial(), freq_weights=w).fit().params
    rate, brier = np.average(y, weights=w), sk.brier_score_loss(y, pd, **by_weight)
    expected = {
        "auc": sk.roc_auc_score(y, pd, **by_weight),
        "gini": 2 * sk.roc_auc_score(y, pd, **by_weight) - 1,
        "auc_pr": sk.average_precision_score(y, pd, **by_weight),
        "ks": np.abs(true_positives - false_positives).max(),
        "f_max": (2 * precision * recall / np.maximum(precision + recall, 1e-300)).max(),
        "brier": brier,
        "brier_skill": 1 - brier / sk.brier_score_loss(y, np.full(len(y), rate), **by_weight),
        "log_loss": sk.log_loss(y, pd, **by_weight),
        "precision": sk.precision_score(y, pd >= 0.1, **by_weight),
        "recall": sk.recall_score(y, pd >= 0.1, **by_weight),
        "f1": sk.f1_score(y, pd >= 0.1, **by_weight),
        "accuracy": sk.accuracy_score(y, pd >= 0.1, **by_weight),
        "false_positive_rate": 1 - sk.recall_score(y, pd >= 0.1, pos_label=0, **by_weight),
        "calibration_intercept": line[0],
        "calibration_slope": line[1],
        "default_rate": rate,
        "mean_pd": np.average(pd, weights=w),
        "defaults": y.sum(),
    }
    found = metrics(y, pd, w, threshold=0.1)
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-7)
    assert auc(y, logit(pd), w) == pytest.approx(expected["auc"])
    assert metrics(y, pd, w * 1000, threshold=0.1) == pytest.approx(found)


@pytest.mark.parametrize("distort", [lambda p: 1 - p, lambda p: p**0.01, lambda p: expit(2 * logit(p) + 4)])
def test_the_calibration_line_is_found_far_from_the_ideal(distort):
    _, y, pd = loans(2)
    found = metrics(y, distort(pd))
    line = sm.Logit(y, sm.add_constant(logit(distort(pd)))).fit(disp=False).params
    assert [found["calibration_intercept"], found["calibration_slope"]] == pytest.approx(line)


def test_binned_figures_match_a_count_by_quantile():
    _, y, pd = loans(3)
    frame = pandas.DataFrame({"y": y, "pd": pd})
    centiles, deciles = (frame.groupby(pandas.qcut(pd, bins, labels=False)).sum() for bins in (100, 10))
    test = stats.chisquare([*deciles.y, *(200 - deciles.y)], [*deciles.pd, *(200 - deciles.pd)], ddof=9)
    found = metrics(y, pd)
    assert found["ece"] == pytest.approx((centiles.y - centiles.pd).abs().sum() / len(y))
    assert found["hosmer_lemeshow"] == pytest.approx(test.statistic)
    assert found["hosmer_lemeshow_p"] == pytest.approx(test.pvalue)
    assert found["ks"] == pytest.approx(stats.ks_2samp(pd[y == 1], pd[y == 0]).statistic)


def test_copies_of_a_borrower_add_no_certainty():
    _, y, pd = loans(4)
    once = metrics(y, pd)
    copied = metrics(np.tile(y, 4), np.tile(pd, 4), obligor=[f"firm {i}" for i in range(len(y))] * 4)
    for name in ("auc_low", "auc_high", "hosmer_lemeshow_p", "obligors", "defaulted_obligors"):
        assert copied[name] == pytest.approx(once[name])
    assert metrics(np.tile(y, 4), np.tile(pd, 4))["auc_low"] > once["auc_low"] + 0.01


def test_hosmer_lemeshow_keeps_its_level_when_sound_loans_are_thinned():
    rejected = []
    for seed in range(300):
        rng, y, pd = loans(seed, 4000)
        kept = (y == 1) | (rng.random(len(y)) < 0.2)
        rejected.append(metrics(y[kept], pd[kept], np.where(y[kept], 1, 5))["hosmer_lemeshow_p"] < 0.05)
    assert 0.02 < np.mean(rejected) < 0.09


def test_undefined_figures_are_left_out():
    no_default = metrics([0, 0, np.nan], [0.01, 0.03, 0.9])
    assert no_default["brier"] == pytest.approx(0.0005)
    assert not {"auc", "ks", "f_max", "f1", "recall", "precision", "brier_skill"} & set(no_default)
    assert np.isnan(auc([0, 0], [0.1, 0.2]))

    separated = metrics([0, 0, 1, 1], [0, 0, 1, 1])
    assert separated["auc"] == 1
    assert not {"auc_low", "calibration_slope"} & set(separated)

    constant = metrics([0, 0, 0, 1], [0.25] * 4)
    assert (constant["auc"], constant["ks"], constant["ece"], constant["brier_skill"]) == (0.5, 0, 0, 0)
    assert all(np.isfinite(list(found.values())).all() for found in (no_default, separated, constant))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": [0, 2]}, "target holds 2"),
        ({"target": ["good", "bad"]}, "must hold numbers"),
        ({"pd": [5, 20]}, "not percents"),
        ({"pd": [0.1]}, "each of 2 rows"),
        ({"pd": [0.1, np.nan]}, "missing in 1 rows"),
        ({"weight": [1, -1]}, "weight holds -1"),
        ({"weight": [0, 0]}, "No row"),
        ({"obligor": ["a", None]}, "obligor"),
        ({"threshold": 6}, "fractions"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(PdsparkError, match=message):
        metrics(**{"target": [0, 1], "pd": [0.1, 0.2]} | arguments)
