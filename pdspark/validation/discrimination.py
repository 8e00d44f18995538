"""How well the PDs order borrowers. All but `at_threshold` need both outcomes in the sample."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit, stdtrit

from pdspark.validation.ranking import Ranking


def area_under_roc(ranking: Ranking) -> float:
    """The chance that a defaulter has a higher PD than a non-defaulter; a tie counts half."""
    outranked = ranking.good_below[:-1] + ranking.good / 2
    return min(float(ranking.bad @ outranked) / ranking.bads / ranking.goods, 1.0)


def auc_influence(ranking: Ranking, auc: float) -> np.ndarray:
    """Each row's part in the AUC's sampling error; needs two borrowers of each outcome.

    These are the placement values of DeLong, DeLong and Clarke-Pearson (1988), centred and scaled so
    that the variance is the sum over borrowers of the square of each borrower's total.
    """
    bads, goods = ranking.bad_borrowers, ranking.good_borrowers
    as_bad = (ranking.good_below[:-1] + ranking.good / 2) / ranking.goods - auc
    as_good = 1 - auc - (ranking.bad_below[:-1] + ranking.bad / 2) / ranking.bads
    as_bad *= np.sqrt(bads / (bads - 1)) / ranking.bads
    as_good *= np.sqrt(goods / (goods - 1)) / ranking.goods
    return ranking.weight * np.where(ranking.flag, ranking.per_row(as_bad), ranking.per_row(as_good))


def degrees_of_freedom(ranking: Ranking) -> int:
    """The rarer outcome carries most of a variance, so its borrowers set how well that is known."""
    return min(ranking.bad_borrowers, ranking.good_borrowers) - 1


def auc_with_interval(ranking: Ranking, confidence: float) -> dict[str, float]:
    """The AUC and, where it has a variance, an interval that is symmetric in log-odds."""
    auc = area_under_roc(ranking)
    freedom = degrees_of_freedom(ranking)
    if freedom < 1:
        return {"auc": auc}
    error = float(np.linalg.norm(np.bincount(ranking.borrower, auc_influence(ranking, auc))))
    if error < 1e-12:
        return {"auc": auc}
    reach = stdtrit(freedom, (1 + confidence) / 2) * error / (auc * (1 - auc))
    low, high = expit(logit(auc) + np.array([-reach, reach]))
    return {"auc": auc, "auc_low": float(low), "auc_high": float(high)}


def kolmogorov_smirnov(ranking: Ranking) -> float:
    return float(np.abs(ranking.good_below / ranking.goods - ranking.bad_below / ranking.bads).max())


def refused(ranking: Ranking) -> tuple[np.ndarray, np.ndarray]:
    """The weight of defaulters and of others refused, as the threshold falls through the ties."""
    return np.cumsum(ranking.bad[::-1]), np.cumsum(ranking.good[::-1])


def over_thresholds(ranking: Ranking) -> dict[str, float]:
    """Average precision, in steps and not interpolated, and the best F1."""
    bad, good = refused(ranking)
    return {
        "auc_pr": float(ranking.bad[::-1] @ (bad / (bad + good))) / ranking.bads,
        "f_max": float((2 * bad / (bad + good + ranking.bads)).max()),
    }


def at_threshold(ranking: Ranking, threshold: float) -> dict[str, float]:
    """The classification in which a PD at or over the threshold predicts a default."""
    cut = np.searchsorted(ranking.score, threshold)
    missed, cleared = ranking.bad[:cut].sum(), ranking.good[:cut].sum()
    caught, wronged = ranking.bad[cut:].sum(), ranking.good[cut:].sum()
    ratios = {
        "precision": (caught, caught + wronged),
        "recall": (caught, ranking.bads),
        "f1": (2 * caught, 2 * caught + wronged + missed if ranking.bads else 0),
        "accuracy": (caught + cleared, ranking.total),
        "approval_rate": (missed + cleared, ranking.total),
        "false_positive_rate": (wronged, ranking.goods),
        "false_negative_rate": (missed, ranking.bads),
    }
    return {name: float(part / whole) for name, (part, whole) in ratios.items() if whole > 0}
