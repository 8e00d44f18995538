"""How close the PDs are to the default rates that followed."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, logit

from pdspark.validation.ranking import Ranking

DECILES = 10
ECE_BINS = 100
# As in scikit-learn: a PD of 0 that defaults costs much, but not infinity.
_LOSS_FLOOR = float(np.finfo(float).eps)
# A tree's PD of exactly 0 or 1 has no log-odds, and at the loss's floor it would decide the slope alone.
_ODDS_FLOOR = 1e-6


def squared_errors(flag: np.ndarray, pd: np.ndarray) -> np.ndarray:
    return (pd - flag) ** 2


def log_losses(flag: np.ndarray, pd: np.ndarray) -> np.ndarray:
    return -np.log(np.clip(np.where(flag, pd, 1 - pd), _LOSS_FLOOR, 1 - _LOSS_FLOOR))


def mean_errors(ranking: Ranking) -> dict[str, float]:
    return {
        "mean_pd": float(ranking.mass @ ranking.score) / ranking.total,
        "brier": float(ranking.weight @ squared_errors(ranking.flag, ranking.pd)) / ranking.total,
        "log_loss": float(ranking.weight @ log_losses(ranking.flag, ranking.pd)) / ranking.total,
    }


def at_horizon(pd: np.ndarray, ratio: float) -> np.ndarray:
    """The PD over `ratio` times its own horizon, at a constant hazard."""
    with np.errstate(divide="ignore"):
        return -np.expm1(ratio * np.log1p(-pd))


def bin_totals(ranking: Ranking, firsts: np.ndarray) -> list[np.ndarray]:
    """Each bin's weight, expected defaults and observed defaults."""
    return [np.add.reduceat(x, firsts) for x in (ranking.mass, ranking.mass * ranking.score, ranking.bad)]


def expected_calibration_error(ranking: Ranking) -> float:
    _, expected, observed = bin_totals(ranking, ranking.quantile_bins(ECE_BINS))
    return float(np.abs(observed - expected).sum()) / ranking.total


def calibration_line(ranking: Ranking) -> dict[str, float]:
    """The logistic regression of the outcome on the PD's log-odds (Cox, 1958); needs both outcomes.

    Empty where a threshold separates the outcomes, since the likelihood then has no maximum.
    """
    x = logit(np.clip(ranking.score, _ODDS_FLOOR, 1 - _ODDS_FLOOR))
    of_bad, of_good = x[ranking.bad > 0], x[ranking.good > 0]
    if of_bad[0] >= of_good[-1] or of_good[0] >= of_bad[-1]:
        return {}
    mass, bad = ranking.mass / ranking.total, ranking.bad / ranking.total
    centre = mass @ x
    x -= centre
    observed = np.array([bad.sum(), bad @ x])

    def fit(line: np.ndarray) -> tuple[float, np.ndarray]:
        log_odds = np.minimum(line[0] + line[1] * x, 700)
        odds = np.exp(log_odds)
        return mass @ np.log1p(odds) - bad @ log_odds, odds / (1 + odds)

    # Newton's method converges fastest from perfect calibration, unless a flat line fits better.
    rate = ranking.bads / ranking.total
    line = np.array([centre, 1.0])
    loss, fitted = fit(line)
    if loss > -rate * np.log(rate) - (1 - rate) * np.log1p(-rate):
        line = np.array([logit(rate), 0.0])
        loss, fitted = fit(line)
    for _ in range(100):
        expected = mass * fitted
        spread = expected * (1 - fitted)
        tilted = spread * x
        cross = tilted.sum()
        hessian = np.array([[spread.sum(), cross], [cross, tilted @ x]])
        try:
            step = np.linalg.solve(hessian, observed - [expected.sum(), expected @ x])
        except np.linalg.LinAlgError:
            return {}
        if np.abs(step).max() < 1e-4:
            height, slope = line + step
            return {
                "calibration_slope": float(slope),
                "calibration_intercept": float(height - slope * centre),
            }
        for _ in range(40):
            trial, fitted = fit(line + step)
            if trial <= loss + 1e-14:
                break
            step /= 2
        line, loss = line + step, trial
    return {}


def hosmer_lemeshow(ranking: Ranking, in_sample: bool) -> dict[str, float]:
    """The chi-squared test over deciles of PD; needs both outcomes.

    With equal weights and one row a borrower this is the textbook test. Weights enter the variance of
    each decile, and repeated borrowers the p-value, by the second-order correction of Rao and Scott.
    """
    firsts = ranking.quantile_bins(DECILES)
    count = len(firsts)
    freedom = count - 2 * in_sample
    if freedom < 1:
        return {}
    mass, expected, observed = bin_totals(ranking, firsts)
    pd = np.clip(expected / mass, _ODDS_FLOOR, 1 - _ODDS_FLOOR)
    rows = ranking.starts[firsts]
    of_bad = _typical_weight(ranking.weight * ranking.flag, rows)
    of_good = _typical_weight(ranking.weight * ~ranking.flag, rows)
    variance = mass * pd * (1 - pd) * (of_bad * (1 - pd) + of_good * pd)
    statistic = float(((observed - expected) ** 2 / variance).sum())

    design = _design_effects(ranking, rows, observed / mass, variance)
    trace, squares = np.trace(design), (design**2).sum()
    if trace <= 0:
        return {"hosmer_lemeshow": statistic}
    p_value = chdtrc(freedom / count * trace**2 / squares, statistic * trace / squares)
    return {"hosmer_lemeshow": statistic, "hosmer_lemeshow_p": float(p_value)}


def _design_effects(ranking: Ranking, rows: np.ndarray, rate: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The covariance of the bins' errors over borrowers, in units of their variance over independent rows."""
    count = len(rows)
    if ranking.borrowers == len(ranking.pd):
        return np.eye(count)
    bin_of = np.repeat(np.arange(count), np.diff(rows, append=len(ranking.pd)))
    # Centred on the observed rate, so that a real miscalibration does not pass for correlation.
    residual = ranking.weight * (ranking.flag - rate[bin_of])
    squares = np.add.reduceat(residual**2, rows)
    if not squares.any():
        return np.eye(count)
    totals = np.bincount(ranking.borrower * count + bin_of, residual, ranking.borrowers * count)
    totals = totals.reshape(-1, count)
    covariance = totals.T @ totals
    scale = np.sqrt(np.maximum(variance, squares))
    design = covariance / np.outer(scale, scale)
    # A safe bin has too few defaults to show how often one is repeated, so all bins share one estimate.
    np.fill_diagonal(design, np.trace(covariance) / squares.sum())
    return design


def _typical_weight(weight: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Kish's mean weight of one outcome in each bin; the sample's where the bin lacks that outcome."""
    sums, squares = np.add.reduceat(weight, rows), np.add.reduceat(weight**2, rows)
    return np.divide(squares, sums, out=np.full(len(rows), squares.sum() / sums.sum()), where=sums > 0)
