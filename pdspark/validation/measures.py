"""The figures of one sample, by name."""

from __future__ import annotations

from numpy.typing import ArrayLike

from pdspark.errors import PdsparkError
from pdspark.validation import calibration, discrimination
from pdspark.validation.ranking import Ranking, as_flags, as_numbers, as_obligors, as_pds, as_weights, rank


def auc(target: ArrayLike, pd: ArrayLike, weight: ArrayLike | None = None) -> float:
    """The area under the ROC curve of PDs, or of any score that rises with risk.

    Rows whose target is NaN are left out. The result is NaN unless both outcomes occur.
    """
    flag = as_flags(target, "target")
    rows = len(flag)
    ranking = rank(flag, as_numbers(pd, "pd", rows), as_weights(weight, rows), as_obligors(None, rows))
    return discrimination.area_under_roc(ranking) if ranking.has_both else float("nan")


def metrics(
    target: ArrayLike,
    pd: ArrayLike,
    weight: ArrayLike | None = None,
    *,
    obligor: ArrayLike | None = None,
    threshold: float = 0.06,
    confidence: float = 0.95,
) -> dict[str, float]:
    """Discrimination and calibration of held-out PDs, named as in the `metrics` table.

    Rows whose target is NaN are left out, and so is any figure that is undefined. Pass `obligor` where
    borrowers have several rows, or the AUC's interval is too narrow.
    """
    if not (0 <= threshold <= 1 and 0 < confidence < 1):
        raise PdsparkError("threshold and confidence are fractions: pass 0.06 for 6 %.")
    flag = as_flags(target, "target")
    rows = len(flag)
    ranking = rank(flag, as_pds(pd, "pd", rows), as_weights(weight, rows), as_obligors(obligor, rows))
    return sample_figures(ranking, threshold, confidence, in_sample=False)


def counts(ranking: Ranking) -> dict[str, float]:
    return {
        "observations": len(ranking.pd),
        "obligors": ranking.borrowers,
        "defaults": int(ranking.flag.sum()),
    }


def order_figures(ranking: Ranking, threshold: float, confidence: float) -> dict[str, float]:
    """The figures of a slice that hold whichever horizon the PDs were made for."""
    figures = counts(ranking) | {"default_rate": ranking.bads / ranking.total}
    if ranking.has_both:
        figures |= discrimination.auc_with_interval(ranking, confidence)
        figures["ks"] = discrimination.kolmogorov_smirnov(ranking)
        figures |= discrimination.over_thresholds(ranking)
    return figures | discrimination.at_threshold(ranking, threshold)


def level_figures(ranking: Ranking) -> dict[str, float]:
    """The figures of a slice that need PDs for the outcome's own horizon."""
    return calibration.mean_errors(ranking) | (
        calibration.calibration_line(ranking) if ranking.has_both else {}
    )


def sample_figures(
    ranking: Ranking, threshold: float, confidence: float, in_sample: bool
) -> dict[str, float]:
    figures = order_figures(ranking, threshold, confidence) | level_figures(ranking)
    figures["defaulted_obligors"] = ranking.bad_borrowers
    figures["ece"] = calibration.expected_calibration_error(ranking)
    if ranking.has_both:
        rate = figures["default_rate"]
        figures["gini"] = 2 * figures["auc"] - 1
        figures["brier_skill"] = 1 - figures["brier"] / (rate * ranking.goods / ranking.total)
        figures |= calibration.hosmer_lemeshow(ranking, in_sample)
    return figures
