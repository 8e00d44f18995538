"""The choice of one model per bank, from training evidence alone."""

from __future__ import annotations

from typing import Any

import pandas as pd

from pdspark.errors import PdsparkError

_STANDING = {"pass": 0, "warn": 0, "not testable": 1, "fail": 2}
_RULES = {"lowest_capital": "lowest RWA density", "highest_auc": "highest AUC"}


def choose_champion(candidates: pd.DataFrame, rule: str = "lowest_capital") -> dict[str, Any]:
    """A row of `champions`, from one bank's model, verdict, selection_rwa_density, auc and maybe model_id.

    A verdict of pass or warn complies. If none does, low capital proves nothing: the highest AUC is
    taken, an untestable model before a failed one, and marked as not compliant. Ties go by name.
    """
    if rule not in _RULES:
        raise PdsparkError(f"There is no champion rule {rule!r}. Use one of: {', '.join(_RULES)}.")
    if candidates.empty:
        raise PdsparkError("No model was rated, so there is no champion. See the table `models` for why.")

    def known(value: Any, otherwise: float) -> float:
        return otherwise if pd.isna(value) else float(value)

    def rank(row: dict[str, Any]) -> tuple[int, float, float, str]:
        standing = _STANDING[row["verdict"]]
        density, auc = known(row["selection_rwa_density"], float("inf")), known(row["auc"], -1)
        first, second = (density, -auc) if standing == 0 and rule == "lowest_capital" else (-auc, density)
        return standing, first, second, row["model"]

    rows = candidates.to_dict("records")
    best = min(rows, key=rank)
    complying = sum(_STANDING[row["verdict"]] == 0 for row in rows)
    if complying:
        reason = f"It has the {_RULES[rule]} among the models that comply: {complying} of {len(rows)}."
    else:
        reason = (
            f"No model complies. It has the highest AUC among those whose verdict is '{best['verdict']}'."
        )
    return {
        "model": best["model"],
        "model_id": best.get("model_id"),
        "rule": rule,
        "compliant": complying > 0,
        "reason": reason,
        "selection_verdict": best["verdict"],
        "selection_rwa_density": best["selection_rwa_density"],
        "selection_auc": best["auc"],
    }
