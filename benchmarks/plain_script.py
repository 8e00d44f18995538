"""What an analyst would write without pdspark: DuckDB, then two fits for each bank."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow.compute as pc
import pyarrow.parquet as pq

from benchmarks.bench import Bench, Figures, Timer

_PREPARE = """
COPY (
  WITH observed AS (SELECT DISTINCT siren, bank, quarter, drawn
    FROM '{folder}/exposures.parquet/*.parquet'),
  accounts AS (
    SELECT DISTINCT *, last_day(closing_date + INTERVAL 6 MONTH) AS visible
    FROM '{folder}/accounts.parquet/*.parquet'
  ),
  events AS (SELECT siren, min(event_date) AS failed FROM '{folder}/events.parquet/*.parquet' GROUP BY siren)
  SELECT o.*, f.sector, f.legal_form, f.size, {columns},
         coalesce(failed <= quarter, false) AS in_default,
         CASE WHEN NOT coalesce(failed <= quarter, false)
               AND last_day(quarter + INTERVAL 12 MONTH) <= DATE '2016-12-31'
              THEN coalesce(failed <= last_day(quarter + INTERVAL 12 MONTH), false)::int END AS default_flag,
         if(quarter >= DATE '2015-01-01', 'test', 'train') AS sample
  FROM observed o
  ASOF LEFT JOIN accounts a ON o.siren = a.siren AND o.quarter >= a.visible
  LEFT JOIN '{folder}/firms.parquet/*.parquet' f ON o.siren = f.siren
  LEFT JOIN events e ON o.siren = e.siren
) TO '{target}' (FORMAT parquet)
"""


def write_panel(register: Path, numeric: Sequence[str], target: Path) -> None:
    """Deduplicates, joins and labels the simulated register, into one Parquet file."""
    fresh = "quarter <= last_day(closing_date + INTERVAL 24 MONTH)"
    columns = ", ".join(f"if({fresh}, a.{name}, NULL) AS {name}" for name in (*numeric, "turnover"))
    duckdb.sql(_PREPARE.format(folder=register, columns=columns, target=target))


def plain_script(bench: Bench) -> Figures:
    """Every row is scored and stored. The script has no folds, pool, scales, capital or tests."""
    done, panel = bench.two_models(), bench.work / "duckdb.parquet"
    numeric, categorical = list(done.study.numeric), list(done.study.features.categorical)
    aucs = []
    with Timer() as peer:
        write_panel(bench.register(), numeric, panel)
        whole = pq.read_table(panel, read_dictionary=[*categorical, "bank", "sample"])
        for bank in whole["bank"].unique().to_pylist():
            rows = whole.filter(pc.field("bank") == bank).to_pandas(date_as_object=False)
            aucs.append(_rate_bank(rows, numeric, categorical, bench.work / f"plain-{bank}.parquet"))
    return {
        "seconds": done.seconds,
        "script_seconds": peer.seconds,
        "ratio": round(done.seconds / peer.seconds, 2),
        "auc": done.test_means("auc")["auc"].to_dict(),
        "script_auc": pd.DataFrame(aucs).mean().round(4).to_dict(),
    }


def _rate_bank(rows: pd.DataFrame, numeric: list[str], categorical: list[str], target: Path) -> Figures:
    """Fits both models on a bank's training rows, stores every row's PDs, and returns test AUCs.

    Accounts change once a year, so it fits and scores each distinct row once, with its count as weight.
    """
    from lightgbm import LGBMClassifier
    from sklearn.linear_model import LogisticRegression
    from sklearn.metrics import roc_auc_score

    flag = rows["default_flag"].to_numpy(float, na_value=np.nan)
    # The same year of embargo as pdspark's.
    train = ~np.isnan(flag) & (rows["quarter"] <= "2014-03-31").to_numpy()
    test = ~np.isnan(flag) & (rows["sample"] == "test").to_numpy()
    digest = pd.util.hash_pandas_object(rows[[*numeric, *categorical]], index=False)
    _, first, vector = np.unique(digest, return_index=True, return_inverse=True)
    distinct = rows.iloc[first][[*numeric, *categorical]].astype(dict.fromkeys(numeric, "float32"))
    cases, weight = np.unique(2 * vector[train] + flag[train].astype(int), return_counts=True)
    fitted, outcome = np.divmod(cases, 2)
    logs = np.sign(distinct[numeric]) * np.log1p(distinct[numeric].abs())
    scaled = ((logs - logs.iloc[fitted].mean()) / logs.iloc[fitted].std()).fillna(0)
    dummies = pd.get_dummies(distinct[categorical], dtype="float32")
    learners = {
        "logistic": (LogisticRegression(solver="newton-cholesky"), scaled.join(dummies)),
        "lightgbm": (LGBMClassifier(num_leaves=15, reg_lambda=10, verbosity=-1), distinct),
    }
    pds = {
        name: learner.fit(features.iloc[fitted], outcome, weight).predict_proba(features)[vector, 1]
        for name, (learner, features) in learners.items()
    }
    rows[["siren", "bank", "quarter"]].assign(**pds).to_parquet(target)
    return {name: roc_auc_score(flag[test], own[test]) for name, own in pds.items()}
