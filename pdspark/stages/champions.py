"""Each bank's champion: chosen on what `rate` knew, then shown beside what the test sample says."""

from __future__ import annotations

import pandas as pd

from pdspark.config.study import Study
from pdspark.validation.supervisory import choose_champion

_KEY = ["bank_id", "model"]


def latest_capital(capital: pd.DataFrame, study: Study) -> pd.DataFrame:
    """Each bank's last period, under the regime and calibration of `scores`."""
    rows = capital[
        (capital["regime"] == study.capital.regime) & (capital["calibration"] == study.rating.calibration)
    ]
    return rows[rows["as_of"] == rows.groupby("bank_id")["as_of"].transform("max")]


def champions(
    systems: pd.DataFrame,
    compliance: pd.DataFrame,
    metrics: pd.DataFrame,
    capital: pd.DataFrame,
    study: Study,
) -> pd.DataFrame:
    """A bank that uses the pooled models has the pool's champion, since it has the pool's evidence."""
    candidates = systems.rename(columns={"selection_verdict": "verdict", "selection_auc": "auc"})
    own = candidates[candidates["bank_id"] == candidates["scale_bank_id"]]
    chosen = pd.DataFrame(
        {"scale_bank_id": owner, **choose_champion(rows, study.compliance.champion)}
        for owner, rows in own.groupby("bank_id")
    ).drop(columns="model_id")
    rows = systems[[*_KEY, "scale_bank_id", "model_id"]].merge(chosen, on=["scale_bank_id", "model"])
    borrowed = rows.pop("scale_bank_id") != rows["bank_id"]
    rows.loc[borrowed, "reason"] = "The bank uses the pooled models. " + rows.loc[borrowed, "reason"]
    verdicts = compliance.query("sample == 'test' and test == 'verdict'").rename(
        columns={"result": "test_verdict"}
    )
    aucs = metrics.query("sample == 'test' and metric == 'auc'").rename(columns={"value": "test_auc"})
    for table, column in (
        (verdicts, "test_verdict"),
        (aucs, "test_auc"),
        (latest_capital(capital, study), "rwa_change"),
    ):
        rows = rows.merge(table[[*_KEY, column]], on=_KEY, how="left", validate="one_to_one")
    return rows.assign(benchmark=study.benchmark)
