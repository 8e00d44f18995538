from importlib.resources import files

import pytest
import yaml

from pdspark.config.features import Features
from pdspark.simulate.accounts import RATIOS, ratio
from pdspark.simulate.firms import draw_firms


def preset(name):
    return yaml.safe_load((files("pdspark.config") / "presets" / f"{name}.yml").read_text())


def kept(spark, name, rows, schema):
    condition = " AND ".join(f"({rule})" for rule in preset(name)["filters"].values())
    return {row.firm for row in spark.createDataFrame(rows, schema).where(condition).collect()}


def test_french_ratios_are_those_of_the_simulator(spark):
    derived = Features(**preset("french_ratios")["features"]).derived
    items = {name: values[0, 0] for name, values in draw_firms(0, 0, 1).items.items()}
    frame = spark.createDataFrame([[float(value) for value in items.values()]], list(items))
    row = frame.selectExpr(*(f"{sql} AS {name}" for name, sql in derived.items())).first()
    assert len(derived) == 24
    assert row.asDict() == pytest.approx({name: ratio(items, name) for name in RATIOS}, nan_ok=True)


def test_eu_sme_needs_the_staff_ceiling_and_one_of_the_other_two(spark):
    rows = [
        ("at the ceilings", 249, 50e6, 90e6, 1, "C"),
        ("small assets", 10, None, 43e6, 1, "G"),
        ("staff", 250, 1e6, 1e6, 1, "C"),
        ("large", 10, 51e6, 44e6, 1, "C"),
        ("subsidiary", 10, 1e6, 1e6, 0, "C"),
        ("insurer", 10, 1e6, 1e6, 1, "k"),
        ("landlord", 10, 1e6, 1e6, 1, "L"),
    ]
    schema = ["firm", "employees", "turnover", "total_assets", "independent", "nace_section"]
    assert kept(spark, "eu_sme", rows, schema) == {"at the ceilings", "small assets"}


def test_french_sample_keeps_independent_businesses(spark):
    rows = [
        ("maker", 1, "C", 0, 0),
        ("subsidiary", 0, "C", 0, 0),
        ("insurer", 1, "K", 0, 0),
        ("landlord", 1, "L", 0, 0),
        ("hospital", 1, "Q", 1, 0),
        ("charity", 1, "Q", 0, 1),
    ]
    schema = ["firm", "independent", "nace_section", "public_body", "non_profit"]
    assert kept(spark, "french_sample", rows, schema) == {"maker"}
