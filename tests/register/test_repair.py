from datetime import date

import numpy as np
import pandas as pd

from pdspark.register.repair import mark_repeated_accounts, move_events_back


def repaired(spark, accounts, events):
    filings = spark.createDataFrame(accounts, "firm string, closed date, a double, b double")
    failures = spark.createDataFrame(events, "obligor_id string, event_date date")
    marked = mark_repeated_accounts(filings, failures, id="firm", date="closed", values=["a", "b"])
    moved = move_events_back(failures, marked, id="firm", date="closed")
    rows = marked.collect()
    assert marked.columns == [*filings.columns, "_repeated"]
    assert len(rows) == len(accounts)
    assert all(row["_repeated"] is not None for row in rows)
    return {(row.firm, row.closed) for row in rows if row["_repeated"]}, sorted(map(tuple, moved.collect()))


def test_worked_cases(spark):
    def filings(firm, *values):
        return [(firm, date(2010 + i, 12, 31), value, None) for i, value in enumerate(values)]

    accounts = [
        *filings("twice", 1.0, 2.0, 2.0, 2.0),
        *filings("survivor", 1.0, 1.0),
        *filings("recovered", 1.0, 1.0, 2.0),
        *filings("blank", None, None),
        *filings("leap", 1.0, 2.0, 3.0, 4.0, 5.0, 5.0),
        ("early close", date(2010, 12, 31), 1.0, 1.0),
        ("early close", date(2011, 12, 28), 1.0, 1.0),
    ]
    events = {
        "twice": date(2014, 5, 10),
        "recovered": date(2013, 5, 10),
        "blank": date(2012, 5, 10),
        "leap": date(2017, 2, 28),
        "early close": date(2011, 12, 29),
        "no accounts": date(2012, 1, 1),
    }
    marked, moved = repaired(spark, accounts, list(events.items()))
    years = {(firm, day.year) for firm, day in marked}
    assert years == {("twice", 2012), ("twice", 2013), ("leap", 2015), ("early close", 2011)}
    changes = {"twice": date(2012, 5, 10), "leap": date(2016, 2, 29), "early close": date(2010, 12, 31)}
    assert dict(moved) == events | changes


def test_random_histories_equal_a_walk_back_from_each_failure(spark):
    rng = np.random.default_rng(0)
    accounts, events, marked, moved = [], [], set(), []
    for firm in map(str, range(300)):
        years = sorted(rng.choice(range(2005, 2015), rng.integers(1, 8), replace=False))
        values = [
            (rng.choice([None, 1.0], p=[0.3, 0.7]), rng.choice([None, 2.0], p=[0.8, 0.2])) for _ in years
        ]
        days = [date(year, 12, 31) for year in years]
        accounts += [(firm, day, *value) for day, value in zip(days, values, strict=True)]
        earlier = date.min
        for year in sorted(rng.choice(range(2005, 2017), rng.integers(0, 3), replace=False)):
            failure = date(year, 12, 31) if rng.random() < 0.3 else date(year, 6, 15)
            last = i = sum(day <= failure for day in days) - 1
            while i > 0 and days[i] > earlier and values[i] == values[i - 1] != (None, None):
                marked.add((firm, days[i]))
                i -= 1
            events.append((firm, failure))
            moved.append((firm, (failure - pd.DateOffset(years=int(years[last] - years[i]))).date()))
            earlier = failure
    assert len(marked) > 50
    assert repaired(spark, accounts, events) == (marked, sorted(moved))
