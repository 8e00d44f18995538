from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from riskvalidation.regulatory.irb import capital_requirement

from pdspark.capital import risk_weight
from pdspark.errors import PdsparkError


def test_all_published_risk_weights():
    published = pd.read_csv(Path(__file__).with_name("basel_risk_weights.csv"), comment="#")
    assert len(published) == 296
    for asset_class, rows in published.groupby("asset_class"):
        found = risk_weight(
            rows.pd,
            rows.lgd,
            asset_class=asset_class,
            maturity=rows.maturity.fillna(2.5),
            turnover=rows.turnover_meur * 1e6,
            regime="basel3",
            floor=False,
        )
        np.testing.assert_allclose(100 * found, rows.risk_weight_pct, atol=0.01, rtol=0)


@pytest.mark.parametrize(
    ("ours", "theirs", "options"),
    [
        ("corporate", "corporate", {}),
        ("large_financial", "corporate", {"large_fi": True}),
        ("other_retail", "other_retail", {}),
        ("residential_mortgage", "residential_mortgage", {}),
        ("qrre", "qrre", {"revolver": True}),
        ("qrre_transactor", "qrre", {}),
    ],
)
def test_an_independent_package_agrees_on_random_inputs(ours, theirs, options):
    inputs = np.random.default_rng(0).uniform([-10, 0.05, 0.1, 0.5], [-0.1, 1, 7, 80], (100, 4))
    for log_pd, lgd, maturity, sales in inputs:
        sized = {"sales_eur_m": sales} if ours == "corporate" else {}
        expected = capital_requirement(theirs, np.exp(log_pd), lgd, maturity=maturity, **sized, **options)
        found = risk_weight(
            np.exp(log_pd), lgd, asset_class=ours, maturity=maturity, turnover=sales * 1e6, regime="basel3"
        )
        assert found == pytest.approx(expected.risk_weight, rel=1e-9)


def test_regimes_differ_in_scaling_floor_and_lgd():
    # Basel II annex 5: 14.44 % at a PD of 0.03 % and 19.65 % at 0.05 %, for an LGD of 45 %.
    assert risk_weight(0) == pytest.approx(0.1444 * 1.06, abs=1e-4)
    assert risk_weight(0, regime="crr3") == pytest.approx(0.1965 * 40 / 45, abs=1e-4)
    assert risk_weight([0, 1], floor=False).tolist() == [0, 0]


@pytest.mark.parametrize(
    "given",
    [{"pd": 2}, {"pd": np.nan}, {"lgd": 45}, {"regime": "crr4"}, {"asset_class": "qrre"}, {"maturity": -1}],
)
def test_bad_input_is_refused(given):
    with pytest.raises(PdsparkError):
        risk_weight(**{"pd": 0.01} | given)
