from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyspark.sql import functions as F
from scipy.optimize import curve_fit

from pdspark.config.history import History, Vintage
from pdspark.config.load import load_config
from pdspark.register.history import read_history
from pdspark.register.history_states import monthly, states
from pdspark.register.vintage import Decay, fit_decay, nearest_threshold, vintage_labels

EXAMPLES = Path(__file__).parents[2] / "conf" / "examples"
KEYS = {"id": "id", "date": "month", "status": "status"}


@pytest.mark.parametrize("truth", [(0.5, 0.04, 0.26), (0.9, 0.4, 0.05), (-0.3, 0.1, 0.6)])
def test_the_fit_is_scipys_least_squares(truth):
    def curve(x, a, b, c):
        return a * np.exp(-b * x) + c

    month = np.arange(3, 61)
    share = curve(month, *truth) + np.random.default_rng(0).normal(0, 0.005, len(month))
    fitted = fit_decay(month, share)
    assert (fitted.a, fitted.b, fitted.c) == pytest.approx(curve_fit(curve, month, share, truth)[0], rel=1e-3)


@pytest.mark.parametrize("slope", [0, 0.004, -0.004])
def test_shares_that_do_not_decay_are_still_followed(slope):
    month = np.arange(300, 340)
    share = 0.5 + slope * (month - 300)
    assert fit_decay(month, share).at(month) == pytest.approx(share, abs=1e-3)


def test_a_target_share_takes_the_nearest_that_ties_allow():
    assert nearest_threshold([90, 70, 80], [60, 8, 32], 0.1) == (70, 0.08)
    assert nearest_threshold([90, 70, 80], [60, 8, 32], 0.3) == (80, 0.4)


def test_the_papers_worked_example(spark):
    rows = pd.DataFrame({"date": [date(2020, m, 1) for m in range(3, 13)], "status": list("CC0CC012CX")})
    rows = spark.createDataFrame(rows.assign(obligor_id="a")).withColumn("_problem", F.lit(None))
    months = monthly(states(rows, History(path="h.csv", **KEYS, vintage={})))
    labels, _ = vintage_labels(months, 2020 * 12 - 1, Decay(0.498, 0.044, 0.263), Vintage())
    found = labels.first()
    # Tan and Soo, table 6: 100 - 30 + 30, with R(3) printed as a whole number.
    assert found.vintage_score == pytest.approx(100, abs=0.1)
    assert (found.default_flag, found.good_months, found.origination_month) == (0, 7, 3)


@pytest.mark.parametrize(("rule", "bad"), [({"threshold": 90}, "bc"), ({"bad_share": 0.3}, "c")])
def test_own_points_with_a_threshold_or_a_share(spark, tmp_path, rule, bad):
    rows = "a,0,late a,1,paid a,2,paid b,1,paid b,1,late c,1,late c,2,late c,3,paid d,1,odd e,1, a,3,late"
    (tmp_path / "h.csv").write_text("\n".join(["id,month,status", *rows.split()]))
    vintage = {"points": {"paid": 1, "late": -10}, "good_values": ["paid"], "risk_scale": 0, "first_month": 1}
    dates = {"month_zero": date(2020, 1, 1), "observed_until": date(2020, 3, 31)}
    found = read_history(
        spark, History(path=str(tmp_path / "h.csv"), **KEYS, **dates, vintage=vintage | rule)
    )
    labels = found.labels.toPandas().set_index("obligor_id").sort_index()
    assert labels["vintage_score"].to_dict() == {"a": 102, "b": 90, "c": 80}
    assert "".join(labels.index[labels["default_flag"] == 1]) == bad
    assert found.rows.where("_problem LIKE '%ODD%vintage.points'").count() == 1
    assert ("no parameter of a model" in " ".join(found.notes)) == ("bad_share" in rule)


def test_the_examples_share_one_label(monkeypatch, tmp_path):
    monkeypatch.setenv("PDSPARK_DATA", str(tmp_path))
    paper, honest = (load_config(EXAMPLES / f"card_history_{name}.yml") for name in ("paper", "honest"))
    assert paper.label == honest.label
    assert paper.label.history.vintage.points == Vintage().points
    assert set(paper.feature_names) - set(honest.feature_names) == {"good_months", "origination_month"}


@pytest.mark.slow
def test_the_card_data_give_the_papers_curve_and_borrowers(spark, real_data, monkeypatch):
    monkeypatch.setenv("PDSPARK_DATA", str(real_data))
    found = read_history(spark, load_config(EXAMPLES / "card_history_paper.yml").label.history)
    decay = found.tables["vintage_curves"].query("curve == 'decay'")
    assert decay[["a", "b", "c"]].iloc[0].round(3).tolist() == [0.498, 0.044, 0.263]
    assert decay["month"].tolist() == list(range(3, 61))
    applicants = pd.read_csv(real_data / "card_history" / "application_record.csv.gz", dtype={"ID": str})
    labels = found.labels.toPandas().merge(applicants.dropna(), left_on="obligor_id", right_on="ID")
    assert (len(labels), labels["default_flag"].sum()) == (25_129, 3_028)
