"""Both scale methods out of time, on a simulated register with the French study's six bank sizes."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from pdspark.config.rating import Rating
from pdspark.rating.build import build_system, count_scores
from pdspark.simulate.firms import BLOCK, draw_firms
from pdspark.simulate.population import BANK_FIRMS, quarter_end

FIRMS = 229_657


def bank_counts(seed):
    """Per bank, counts for 2009 to 2013 and for 2015. A lasting error per firm blurs the true PD."""
    rng, blocks = np.random.default_rng(seed), []
    for block in range(-(-FIRMS // BLOCK)):
        firms, quarters = draw_firms(seed, block, FIRMS), np.arange(28)
        until = np.minimum(firms.last, firms.failure - 1)
        firm, quarter = np.nonzero((quarters >= firms.first[:, None]) & (quarters <= until[:, None]))
        score = expit(logit(firms.true_pd[firm, quarter]) + rng.normal(0, 0.7, len(until))[firm])
        lends = rng.random((6, len(until))) < BANK_FIRMS[:, None] / FIRMS
        blocks.append((score, firms.failure[firm] <= quarter + 4, quarter, lends[:, firm]))
    score, flag, quarter, lends = (np.concatenate(part, axis=-1) for part in zip(*blocks, strict=True))
    for bank in lends:
        samples = (bank & (quarter < 20), bank & (quarter >= 24))
        yield [count_scores(score[at], flag[at], quarter_end(quarter[at])) for at in samples]


@pytest.mark.slow
def test_optimal_meets_its_goal_out_of_time():
    found = []
    for seed in (1, 2, 3):
        for bank, (train, test) in enumerate(bank_counts(seed)):
            for method in ("optimal", "heuristic"):
                system = build_system(train, Rating(method=method))
                grades = system.grade_counts(test)
                figures = (system.grades, (grades.adjacent_z > 1.64485).mean(), grades.inverted.mean())
                found.append((method, bank, test.obligors.sum() / 4, system.initial_auc, *figures))
    names = ["method", "bank", "obligors", "auc", "grades", "differentiation", "inversion"]
    table = pd.DataFrame(found, columns=names)
    means = table.groupby("method")[names[3:]].mean()
    print(table.groupby(["method", "bank"]).mean().round(3), means.round(3), sep="\n")
    assert means.differentiation["optimal"] >= 0.92
    assert means.inversion["optimal"] <= 0.02
