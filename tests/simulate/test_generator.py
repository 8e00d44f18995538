"""The generator against the French study's table 2, and against its own promise of a true PD."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from sklearn.metrics import roc_auc_score

from pdspark.errors import PdsparkError
from pdspark.simulate.accounts import RATIOS
from pdspark.simulate.firms import BLOCK, NEVER, draw_firms
from pdspark.simulate.population import RATINGS, shares_of_banks
from pdspark.simulate.tables import block_table, draw_clients, firms_table

FIRMS = 25_000
SCALE = 229_657 / FIRMS


def table(name, firms=FIRMS, seed=0, banks=6, shares=None):
    shares = shares_of_banks(banks, shares)
    blocks = [block_table(name, seed, block, firms, shares) for block in range(-(-firms // BLOCK))]
    return pa.concat_tables(blocks).to_pandas(date_as_object=False)


@pytest.fixture(scope="module")
def exposures():
    return table("exposures")


@pytest.fixture(scope="module")
def accounts():
    return table("accounts")


@pytest.fixture(scope="module")
def events():
    return table("events")


@pytest.fixture(scope="module")
def labelled(events):
    rows = table("true_pd").merge(events, how="left").query("as_of <= '2015-12-31'")
    assert not (rows.event_date <= rows.as_of).any()
    return rows.assign(failed=rows.event_date <= rows.as_of + pd.offsets.MonthEnd(12))


def test_rows_and_banks_match_table_2(exposures):
    distinct = exposures.drop_duplicates()
    assert len(distinct) < len(exposures)
    assert not distinct.duplicated(["siren", "bank", "quarter"]).any()
    assert distinct.siren.nunique() == FIRMS
    assert len(distinct) * SCALE == pytest.approx(5_846_627, rel=0.03)
    firms = distinct.groupby("bank").siren.nunique() * SCALE
    assert list(firms) == pytest.approx([61_737, 91_464, 72_116, 20_426, 65_434, 105_191], rel=0.05)
    assert set(distinct.quarter) == set(pd.date_range("2009-03-31", "2016-06-30", freq="QE"))


def test_rating_mix_is_within_the_range_of_the_six_banks(exposures):
    assert 0.387 < exposures.rating.isin(["3++", "3+", "3", "4+"]).mean() < 0.471
    assert 0.10 < exposures.rating.isin(["5", "6"]).mean() < 0.135


def test_default_ratings_follow_the_event_and_never_precede_it(exposures, events):
    rows = exposures.merge(events, how="left")
    in_default = rows.event_date <= rows.quarter
    assert in_default.any()
    assert (rows.rating.isin(["7", "8", "9", "P"]) == in_default).all()


def test_true_pd_is_the_probability_of_default(labelled):
    # One date a year, so that no failure is counted twice.
    rows = labelled[labelled.as_of.dt.month == 12]
    for _, band in rows.groupby(pd.cut(rows.true_pd, [0, 0.003, 0.01, 0.03, 0.1, 1]), observed=True):
        error = np.sqrt((band.true_pd * (1 - band.true_pd)).sum())
        assert abs(band.failed.sum() - band.true_pd.sum()) < 3 * error


def test_a_new_lender_does_not_foretell_failure(labelled, exposures):
    begins = exposures.groupby(["siren", "bank"]).quarter.min().rename("as_of").reset_index()
    later = begins[begins.as_of > begins.groupby("siren").as_of.transform("min")]
    rows = labelled.merge(later[["siren", "as_of"]].drop_duplicates())
    assert abs(rows.failed.sum() - rows.true_pd.sum()) < 3 * np.sqrt(rows.true_pd.sum())


def test_default_rates_fall_after_the_recession(labelled):
    rates = labelled.groupby(labelled.as_of.dt.year).true_pd.mean()
    assert rates.between(0.009, 0.022).all()
    assert rates[2009] > 1.3 * rates[2015]


def test_power_of_the_true_pd_and_the_external_rating(labelled, exposures):
    rated = exposures.drop_duplicates(["siren", "quarter"]).dropna().rename(columns={"quarter": "as_of"})
    rows = labelled.merge(rated)
    assert roc_auc_score(rows.failed, rows.true_pd) == pytest.approx(0.88, abs=0.02)
    rank = rows.rating.map({rating: i for i, rating in enumerate(RATINGS)})
    assert roc_auc_score(rows.failed, rank) == pytest.approx(0.77, abs=0.025)


def test_accounts_are_yearly_never_repeated_and_stop_at_failure(accounts, events):
    assert not accounts.duplicated(list(RATIOS)).any()
    assert set(accounts.groupby("siren").closing_date.diff().dropna().dt.days) == {365, 366}
    assert set(accounts.closing_date.dt.month) == {3, 6, 9, 12}
    failed = accounts.merge(events)
    assert (failed.closing_date < failed.event_date).all()
    assert not np.isinf(accounts[list(RATIOS)]).any(axis=None)


def test_gaps_are_informative(accounts, labelled):
    rows = labelled.merge(accounts.assign(as_of=accounts.closing_date + pd.offsets.MonthEnd(6)))
    rates = rows.groupby(rows.payables_to_purchases.isna()).failed.mean()
    assert rates[True] > 2 * rates[False]


def test_leaving_the_register_does_not_prevent_failure():
    firms = draw_firms(0, 0, BLOCK)
    assert ((firms.failure != NEVER) & (firms.failure > firms.last + 4)).any()


def test_the_seed_decides():
    assert table("exposures", 300).equals(table("exposures", 300))
    assert not table("true_pd", 300, seed=1).equals(table("true_pd", 300))


def test_one_bank_can_hold_most_rows_among_500():
    rows = table("exposures", 5_000, banks=500, shares=[0.8]).drop_duplicates()
    assert (rows.bank == "bank_001").mean() == pytest.approx(0.8, abs=0.03)
    assert rows.bank.nunique() > 400
    assert not rows.duplicated(["siren", "bank", "quarter"]).any()


def test_one_firm_and_one_bank():
    assert set(table("exposures", 1, banks=1).bank) == {"bank_1"}


@pytest.mark.parametrize(
    ("banks", "shares"),
    [(0, None), (2, [0.5, 0.4]), (3, [0.5, 0.5]), (1, [0.5, 0.5]), (2, [1.5, -0.5]), (2, [np.nan])],
)
def test_impossible_shares_are_refused(banks, shares):
    with pytest.raises(PdsparkError, match="banks"):
        shares_of_banks(banks, shares)


def test_banks_that_differ_keep_their_clients_accounts_and_an_exact_true_pd():
    shares = np.full(3, 1 / 3)
    alike, apart = ([draw_clients(0, b, 20_000, shares, d) for b in range(8)] for d in (0, 0.5))
    np.testing.assert_array_equal(alike[0].items["turnover"], apart[0].items["turnover"])
    failed = np.concatenate([(firms.failure <= 4)[firms.first == 0] for firms in apart])
    expected = np.concatenate([firms.true_pd[firms.first == 0, 0] for firms in apart])
    assert abs(failed.sum() - expected.sum()) < 3 * np.sqrt(expected.sum())
    # Without accounts only the sector's leaning moves the risk, alike for one bank's sole clients.
    lent = firms_table("exposures", apart[0], 0, 0, shares).to_pandas().groupby("siren")["bank"].agg(set)
    firms = firms_table("firms", apart[0], 0, 0, shares).to_pandas().set_index("siren")
    firms["shift"] = np.log(
        apart[0].hazard / alike[0].hazard * (1 - alike[0].hazard) / (1 - apart[0].hazard)
    )[:, 0]
    firms["bank"] = lent[lent.map(len) == 1].map(min)
    shifts = firms.query("size == 'not known' and sector == 'trade_hospitality'").groupby("bank")["shift"]
    assert shifts.median().round(6).nunique() == 3
    assert ((firms["shift"] - shifts.transform("median")).dropna().abs() < 1e-9).mean() > 0.8
