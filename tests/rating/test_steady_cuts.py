"""What keeps cuts from following noise: smoothing, a cap that gives way, the final model's scores."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks import scales
from pdspark.config.rating import Rating
from pdspark.rating.build import build_system, count_scores
from pdspark.rating.cohorts import Cohorts
from pdspark.rating.smoothing import expected_defaults

X = np.linspace(-2, 2, 30)


def smoothed(n, d):
    counts = pd.DataFrame({"as_of": np.datetime64("2020-12-31"), "obligors": n, "defaults": d})
    pieces = Cohorts.tally(counts.assign(weight=n, weighted_defaults=d), np.arange(len(X)), len(X))
    return expected_defaults(pieces, X, 12)[0]


def test_few_defaults_are_smoothed_to_a_logistic_regression():
    n = np.full(30, 300)
    d = np.round(n * expit(-4.5 + X)) + np.tile([1, 0], 15)
    fit = LogisticRegression(C=1e9).fit(np.tile(X, 2)[:, None], np.repeat([1, 0], 30), np.append(d, n - d))
    np.testing.assert_allclose(smoothed(n, d), n * fit.predict_proba(X[:, None])[:, 1], rtol=0.25)
    assert (np.diff(smoothed(n, d)) > 0).all() and smoothed(n, d).sum() == pytest.approx(d.sum())


def test_many_defaults_keep_their_steps():
    n = np.full(30, 1_000_000)
    d = n * np.repeat([0.01, 0.05, 0.06], 10)
    np.testing.assert_allclose(smoothed(n, d), d, rtol=0.02)


def test_the_cap_gives_way_to_a_safe_half_that_is_all_alike_unless_it_is_set():
    bank = scales.draw_bank(scales.thresholds, 20_000, seed=50)
    free, firm = (build_system(bank.train, Rating(max_share=cap)) for cap in (None, 0.35))
    assert firm.initial_shares.max() <= 0.35 < free.initial_shares.max() <= 0.5
    assert "harder to tell apart" in " ".join(free.notes) and "One grade" not in " ".join(firm.notes)
    assert free.grades >= 7
    assert scales.judge(free, bank)["inverted"] <= 0.005 < scales.judge(firm, bank)["inverted"]


@pytest.mark.parametrize("method", ["optimal", "heuristic"])
@pytest.mark.parametrize("seed", range(3))
def test_no_grade_is_made_of_the_folds_copies_of_one_score(method, seed):
    rng = np.random.default_rng(seed)
    level, fold = rng.integers(0, 5, 50_000), rng.integers(0, 4, 50_000)
    log_odds = np.array([-5, -4, -3.2, -2.4, -1.5])
    flag = rng.random(len(level)) < expit(log_odds[level])
    final, copies = expit(log_odds[level]), expit((log_odds + rng.normal(0, 0.08, (4, 5)))[fold, level])
    counts = count_scores(copies, flag)
    system = build_system(counts, Rating(method=method), final=count_scores(final, flag))
    assert system.grade(final).tolist() == system.grade(copies).tolist() == (level + 1).tolist()
    np.testing.assert_allclose(system.final_shares, np.bincount(level) / len(level))
    assert method == "heuristic" or build_system(counts).unreached(set(build_system(counts).grade(final)))


def test_a_rare_score_does_not_collect_a_common_neighbours_copies():
    log_odds, sizes = np.array([-4, -3.9, -2]), [20_000, 5, 20_000]
    copies = np.repeat([-4.02, -3.92, -3.9, -2], [10_000, 10_000, 5, 20_000])
    flag = np.random.default_rng(0).random(len(copies)) < expit(np.where(copies == -3.92, -3.6, copies))
    final = count_scores(expit(np.repeat(log_odds, sizes)), flag)
    system = build_system(count_scores(expit(copies), flag), final=final)
    assert system.grade(expit(log_odds)).tolist() == [1, 1, 2]


@pytest.mark.slow
def test_scales_hold_out_of_time_on_other_registers():
    means = scales.measure([100], {"optimal": Rating()}).mean(numeric_only=True)
    assert means["grades"] >= 7 and means["inverted"] <= 0.005 and means["alike"] <= 0.03
