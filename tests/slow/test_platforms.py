import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.manual.reader import Reader
from tests.sites import Site

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
REGISTER = ("exposures", "accounts", "events")


def install(folder, *requirements, python=sys.executable):
    """A new environment's bin folder. uv links from its cache, where pip would unpack Spark each time."""
    subprocess.run(["uv", "venv", "-q", "--python", python, folder], check=True)
    command = [
        "uv",
        "pip",
        "install",
        "-q",
        "--native-tls",
        "--compile-bytecode",
        "--python",
        folder,
        *requirements,
    ]
    subprocess.run(command, check=True)
    return folder / "bin"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "build", "--outdir", folder, ROOT], check=True, capture_output=True)
    return next(folder.glob("*.whl"))


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout(site, wheel, origin):
    place = wheel.as_uri() if origin == "wheel" else f"git+{ROOT.as_uri()}"
    programs = install(site.folder / "venv", f"pdspark[spark] @ {place}", "-c", ROOT / "constraints.txt")
    started = time.monotonic()
    done = site.pdspark("demo", program=programs / "pdspark")
    print(f"demo from {origin}: {time.monotonic() - started:.0f} s")
    assert "lightgbm" in done.stdout and "WARN" not in done.stderr
    assert (site.folder / "pdspark-demo" / "warehouse" / "report.html").stat().st_size > 50_000


def one_csv(site, _):
    random, count = np.random.default_rng(0), 3000
    loans = pd.DataFrame({"loan_id": range(count), "debt_ratio": random.beta(2, 4, count).round(3)})
    loans["purpose"] = random.choice(["car", "home", "travel"], count)
    loans["default"] = (random.random(count) < 1 / (1 + np.exp(3.5 - 4 * loans["debt_ratio"]))).astype(int)
    loans[100:].to_csv(site.folder / "loans.csv", index=False)
    loans[:100].drop(columns="default").to_csv(site.folder / "new.csv", index=False)
    return ["loans.csv"], ["--set", "observations.path=new.csv"], 100


def a_register(site, program):
    site.pdspark("simulate", "--firms", 1200, "--banks", 2, "--output", "drawn", program=program)
    rows = {name: pd.read_parquet(site.folder / "drawn" / f"{name}.parquet") for name in REGISTER}
    for name, table in rows.items():
        table.iloc[:, :12].to_csv(site.folder / f"{name}.csv", index=False)
    last = pd.to_datetime(rows["exposures"]["quarter"]).dt.to_period("Q") == "2016Q1"
    borrowers = rows["exposures"][last][["siren", "bank"]].drop_duplicates()
    return [f"{name}.csv" for name in rows], ["--set", "capital.asset_class=corporate"], len(borrowers)


@pytest.fixture(scope="module", params=["wheel", "git"])
def programs(request, tmp_path_factory, wheel):
    place = wheel.as_uri() if request.param == "wheel" else f"git+{ROOT.as_uri()}"
    return install(tmp_path_factory.mktemp("local") / "venv", f"pdspark[local] @ {place}")


@pytest.mark.xfail(strict=True, reason="a missed target: 1.13 GB with the bytecode that pip writes")
def test_the_local_install_is_under_a_gigabyte(programs):
    assert sum(file.lstat().st_size for file in programs.parent.rglob("*")) < 1e9


def test_the_local_install_follows_the_tutorial(tmp_path, programs, monkeypatch):
    monkeypatch.delenv("PYTHONPATH", raising=False)
    assert not Reader(tmp_path, programs).follow(ROOT / "docs" / "tutorial.md")


def test_the_local_install_needs_no_java(tmp_path, programs, monkeypatch):
    for name in [name for name in os.environ if name.startswith(("JAVA", "PDSPARK", "PYTHON", "SPARK"))]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("PATH", str(programs))
    assert shutil.which("java") is None and not any(programs.parent.rglob("*.jar"))
    for deliver in (one_csv, a_register):
        site = Site(tmp_path / deliver.__name__)
        site.folder.mkdir()
        files, new_rows, borrowers = deliver(site, programs / "pdspark")
        for command in (["init", *files], ["run"], ["approve"], ["apply", "--period", "2016Q1", *new_rows]):
            assert "Traceback" not in site.pdspark(*command, program=programs / "pdspark").stderr
        runs, ratings = site.table("runs"), site.table("ratings")
        assert list(runs["engine"] + " " + runs["status"]) == ["embedded succeeded"] * 3
        assert len(ratings) == borrowers and ratings["grade"].nunique() > 2
        assert (site.folder / "warehouse" / "report.html").stat().st_size > 50_000


@contextmanager
def connect_server(programs, site):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.shuffle.partitions": 2,
        "spark.databricks.delta.snapshotPartitions": 1,
        "spark.sql.session.timeZone": "America/Los_Angeles",
        "spark.sql.warehouse.dir": site.folder / "catalog",
    }
    jars = site.pdspark("jars", program=programs / "pdspark").stdout.strip().replace(",", os.pathsep)
    command = [
        programs / "spark-submit",
        "--class",
        "org.apache.spark.sql.connect.service.SparkConnectServer",
    ]
    command += ["--master", "local[2]", "--driver-memory", "3g", "--driver-class-path", jars]
    command += ["--driver-java-options", "-XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m"]
    command += [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]
    environment = os.environ | {"PATH": f"{programs}{os.pathsep}{os.environ['PATH']}"}
    environment["PYSPARK_PYTHON"] = str(programs / "python")
    with (site.folder / "server.log").open("w") as log:
        server = subprocess.Popen(command, cwd=site.folder, env=environment, stdout=log, stderr=log)
    try:
        for _ in range(120):
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", port)) == 0:
                    break
            time.sleep(1)
        yield f"sc://127.0.0.1:{port}"
    finally:
        server.terminate()
        server.wait()


@pytest.mark.parametrize("versions", ["pinned", "floor"])
def test_study_and_apply_over_spark_connect_into_a_catalog(reference, twin, wheel, versions, monkeypatch):
    programs = Path(sys.executable).parent
    if versions == "floor":
        python = os.environ.get("PDSPARK_FLOOR_PYTHON") or shutil.which("python3.12")
        if python is None or subprocess.run([python, "-V"], capture_output=True).returncode:
            pytest.skip("needs Python 3.12: set PDSPARK_FLOOR_PYTHON")
        programs = install(
            twin.folder / "venv", wheel, "-r", Path(__file__).with_name("floor.txt"), python=python
        )
    with connect_server(programs, twin) as address:
        monkeypatch.setenv("SPARK_REMOTE", address)
        for command in (["run"], ["approve"], ["apply", "--period", "2016Q1"]):
            twin.pdspark(*command, "--set", "output.schema=risk", program=programs / "pdspark")
    (twin.folder / "warehouse").symlink_to(twin.folder / "catalog" / "risk.db")

    assert (twin.folder / "report.html").is_file()
    assert all(len(twin.table(name)) for name in reference.names())
    # Other library versions may fit other models.
    twin.assert_equals(reference, reference.names() if versions == "pinned" else ["panel"])
    ratings = twin.table("ratings")
    same = ["bank_id", "obligor_id", "as_of", "model_id", "model_pd", "grade", "rwa"]
    # `apply` grades a row that lies outside training prudently, and the study does not.
    ratings = ratings[ratings["outside_training"].isna()]
    assert len(ratings[same].merge(twin.table("scores")[same])) == len(ratings) > 1000
