"""Both engines, and release 1.0.0, each in a process of its own on the same files."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml
from deltalake import DeltaTable

from tests.sites import Site

pytestmark = pytest.mark.parity
ROOT, RELEASE = Path(__file__).parents[2], "fc39343"
FIRST = [["run"], ["approve"], ["apply", "--period", "2015Q2"]]
NEXT = [["apply", "--period", "2016Q2"], ["disclose", "--period", "2016Q2"], ["report"]]
IN_ONE_SESSION = """
import json, shutil, sys
from pdspark.api import load_config, session_for
from pdspark.cli import main
with session_for(load_config("pdspark.yml")):
    for name, origin, commands in json.loads(sys.argv[1]):
        if origin:
            shutil.copytree(origin, name)
        for command in commands:
            main([*command, "--set", f"output={name}/warehouse"])
"""


def work(folder, engine, *steps, source=ROOT):
    """Each step names an output, the output that it starts as a copy of, and its commands."""
    environment = os.environ | {"PDSPARK_ENGINE": engine}
    environment["PYTHONPATH"] = os.pathsep.join([str(source), os.environ.get("PYTHONPATH", "")])
    command = [sys.executable, "-c", IN_ONE_SESSION, json.dumps(steps)]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("parity") / "a büro"
    command = [sys.executable, "-m", "pdspark", "simulate", "--firms", "1500", "--banks", "2"]
    subprocess.run([*command, "--output", folder], check=True, capture_output=True)
    config = yaml.safe_load((folder / "pdspark.yml").read_text())
    del config["provisions"], config["scenarios"]  # Release 1.0.0 must read this config too.
    for source in (config["observations"], config["label"]["events"], config["joins"][0]):
        rows, source["path"] = pd.read_parquet(folder / source["path"]), Path(source["path"]).stem + ".csv"
        rows.to_csv(folder / source["path"], index=False, sep=";", decimal=",")
    numeric = config["features"]["numeric"][::5]
    every = ["lag", "change", "growth", "mean", "min", "max", "trend", "volatility"]
    config["features"] = {
        "numeric": numeric,
        "categorical": ["sector"],
        "derived": {"usage": "drawn / (drawn + undrawn)"},
        "rolling": [{"columns": [numeric[0], "usage"], "statistics": every, "months": 12}],
        "across_banks": ["lenders", "total_exposure"],
    }
    config["models"] = ["logit", {"type": "lightgbm", "params": {"n_estimators": 20}, "grid": {}}]
    config |= {"training": {"out_of_fold": 2, "max_rows": 5_000}, "explain": {"rows": 30}}
    (folder / "pdspark.yml").write_text(yaml.safe_dump(config))
    return folder


def continuing(engine, origin):
    return f"{origin}_by_{engine}", origin, NEXT


def sites_in(files):
    return {folder.parent.name: Site(folder.parent) for folder in files.glob("*/warehouse")}


@pytest.fixture(scope="module")
def sites(files):
    work(files, "embedded", ("embedded", None, FIRST))
    work(files, "jvm", ("jvm", None, FIRST), continuing("jvm", "embedded"))
    work(files, "embedded", continuing("embedded", "jvm"))
    return sites_in(files)


@pytest.fixture(scope="module")
def upgraded(files):
    """What release 1.0.0 wrote, continued by itself and by each engine."""
    source = files.parent / "release"
    source.mkdir()
    archive = subprocess.run(["git", "archive", RELEASE, "pdspark"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip("the history of this clone lacks the release")
    subprocess.run(["tar", "-x", "-C", source], input=archive.stdout, check=True)
    work(files, "jvm", ("old", None, FIRST[:3]), ("old_by_old", "old", NEXT[:1]), source=source)
    work(files, "jvm", continuing("jvm", "old"))
    again = ("old_renewed", "old", [["validate"], ["approve"], ["run"]]), ("fresh", None, FIRST[:1])
    work(files, "embedded", continuing("embedded", "old"), *again)
    return sites_in(files)


def test_every_table_is_the_same_on_both_engines(sites):
    ours, reference = sites["embedded"], sites["jvm"]
    assert ours.names() == reference.names() and len(ours.table("ratings")) > 500
    assert [set(site.table("runs")["engine"]) for site in (ours, reference)] == [{"embedded"}, {"jvm"}]
    ours.assert_equals(reference, reference.names())


def test_both_declare_the_same_columns_and_comments(sites):
    def declared(site, name):
        fields = json.loads(DeltaTable(site.folder / "warehouse" / name).schema().to_json())["fields"]
        return [(f["name"], f["type"], f["nullable"], f["metadata"]["comment"]) for f in fields]

    for name in sites["jvm"].names():
        assert declared(sites["embedded"], name) == declared(sites["jvm"], name)


def test_each_engine_continues_the_others_warehouse(sites):
    one, other = sites["embedded_by_jvm"], sites["jvm_by_embedded"]
    assert one.table("ratings")["as_of"].nunique() == 2 and one.names() == other.names()
    one.assert_equals(other, other.names())


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["embedded", "jvm"])
def test_an_approval_of_release_1_0_0_gives_that_releases_ratings(upgraded, engine):
    key = ["bank_id", "obligor_id", "as_of"]
    then, now = (
        upgraded[name].table("ratings").drop(columns="run_id").sort_values(key, ignore_index=True)
        for name in ("old_by_old", f"old_by_{engine}")
    )
    pd.testing.assert_frame_equal(now[then.columns], then, check_exact=True)
    for name in upgraded["old"].names():
        before, after = upgraded["old"].table(name), upgraded[f"old_by_{engine}"].table(name)
        assert set(before) <= set(after) and len(before) <= len(after), name


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["embedded", "jvm"])
def test_the_ratings_of_release_1_0_0_get_a_history(upgraded, engine):
    key, site = ["bank_id", "obligor_id", "as_of"], upgraded[f"old_by_{engine}"]
    then = upgraded["old"].table("ratings").sort_values(key, ignore_index=True)
    history = site.table("ratings_history")
    kept = history[history["run_id"].isin(then["run_id"])].sort_values(key, ignore_index=True)
    pd.testing.assert_frame_equal(kept[then.columns], then, check_exact=True)
    totals = site.table("ratings_capital_history")
    assert totals.loc[totals["run_id"].isin(then["run_id"]), "rwa"].sum() == pytest.approx(then["rwa"].sum())
    opening = site.table("rwa_movements").query("line == 'opening'")
    assert opening["amount"].sum() == pytest.approx(then["rwa"].sum())
    assert site.table("facility_ratings")["rwa"].sum() == pytest.approx(site.table("ratings")["rwa"].sum())


@pytest.mark.slow
def test_a_study_run_again_on_the_releases_warehouse_is_a_fresh_one(upgraded):
    upgraded["old_renewed"].assert_equals(upgraded["fresh"], ["panel", "rating_scale", "scores", "champions"])
