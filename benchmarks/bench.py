"""Registers and studies that several benchmarks share, each run as a user would run it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
import pyarrow.compute as pc
import yaml
from deltalake import DeltaTable

from pdspark.config.engine import Engine
from pdspark.config.load import load_config
from pdspark.config.study import Study
from pdspark.engine.session import open_session
from pdspark.findings import CODES, NEVER_ACCEPTED
from pdspark.simulate import simulate

Figures = dict[str, Any]
Measured = tuple[float, dict[str, dict[str, int]], dict[str, int]]
PDSPARK = [sys.executable, "-m", "pdspark"]
FRENCH = ("include=french_study", "models=")
ACCEPT_ALL = tuple(f"accept.{code}=benchmark" for code in CODES if code not in NEVER_ACCEPTED)
"""For registers that are enlarged by copying, and for counting stops without stopping."""
TWO_MODELS = ("models=[ridge, lightgbm]",)
ROOT = Path(__file__).parents[1]
EMBEDDED, JVM = "embedded", "jvm"
LAST_RELEASE = "1.1.0"
_COMMITS = {"1.0.0": "fc39343", "1.1.0": "22f68e1"}


@dataclass
class Finished:
    study: Study
    seconds: float
    peak_mb: dict[str, dict[str, int]]
    """By stage, the peak resident memory of the driver, the engine, any Python worker, and all together."""
    core_seconds: dict[str, int]
    """How the machine's cores spent the run. A virtual machine's host may steal some of their time."""

    def table(
        self, name: str, columns: Sequence[str] | None = None, rows: pc.Expression | None = None
    ) -> pd.DataFrame:
        dataset = DeltaTable(f"{self.study.output.path}/{name}").to_pyarrow_dataset()
        return dataset.to_table(columns=columns and list(columns), filter=rows).to_pandas()

    @property
    def stages(self) -> dict[str, float]:
        return json.loads(self.table("runs").query("command == 'run'")["stage_seconds"].iloc[0])

    @property
    def tables(self) -> set[str]:
        return {log.parent.name for log in Path(str(self.study.output.path)).glob("*/_delta_log")}

    def peak(self, process: str) -> int:
        return max(stage.get(process, 0) for stage in self.peak_mb.values())

    def test_means(self, *metrics: str) -> pd.DataFrame:
        rows = self.table("metrics").query("sample == 'test' and bank_id != '(pooled)'")
        return rows.pivot_table("value", "model", "metric")[list(metrics)].round(4)


@dataclass
class Bench:
    work: Path
    firms: int
    resume: bool
    repeats: int
    _fresh: set[Path] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.work.mkdir(parents=True, exist_ok=True)

    def register(self, scale: float = 1, banks: int = 6, shares: Sequence[float] | None = None) -> Path:
        firms = round(self.firms * scale)
        folder = self.work / f"register-{firms}-{banks}-{shares[0] if shares else 'study'}"
        if not (folder / "pdspark.yml").exists():
            with open_session(Engine(engine="embedded")) as spark:
                config = simulate(spark, firms, str(folder), banks=banks, bank_shares=shares)
            for section in ("provisions", "scenarios"):
                config.pop(section, None)
            (folder / "pdspark.yml").write_text(yaml.safe_dump(config))
        return folder

    def environment(self, engine: str, release: str | None = None) -> dict[str, str]:
        tree = self.release(release) if release else ROOT
        return {**os.environ, "PYTHONPATH": str(tree), "PDSPARK_ENGINE": engine}

    def release(self, version: str) -> Path:
        """The source of a release, from git's history, with its jars fetched."""
        tree = self.work / f"release-{version}"
        if not tree.exists():
            tree.mkdir()
            archive = subprocess.check_output(["git", "archive", _COMMITS[version]], cwd=ROOT)
            subprocess.run(["tar", "-x"], cwd=tree, input=archive, check=True)
            subprocess.run([sys.executable, "-m", "compileall", "-q", "pdspark"], cwd=tree, check=True)
            subprocess.run([*PDSPARK, "jars"], cwd=tree, stdout=subprocess.DEVNULL, check=True)
        return tree

    def run(
        self,
        register: Path,
        name: str,
        overrides: Sequence[str],
        engine: str = EMBEDDED,
        release: str | None = None,
    ) -> Finished:
        """The whole study, from nothing, in a process of its own; once per call of the benchmarks."""
        label = "-".join([name, engine, *(release.split(".") if release else ())])
        output, config = register / label, register / "pdspark.yml"
        overrides, record = [*overrides, f"output={output}"], output.with_suffix(".json")
        if output not in self._fresh and not (self.resume and record.exists()):
            shutil.rmtree(output, ignore_errors=True)
            command = [*PDSPARK, "run", "--config", str(config), "--set", *overrides]
            record.write_text(
                json.dumps(watched(command, output.with_suffix(".log"), self.environment(engine, release)))
            )
            self._fresh.add(output)
        return Finished(load_config(config, overrides), *json.loads(record.read_text()))

    def french(self, release: str | None = None) -> Finished:
        """With the settings of release 1.0.0, whose forest is quicker, so that all do the same work."""
        preset = self.release("1.0.0") / "pdspark" / "config" / "presets" / "french_study.yml"
        return self.run(self.register(), "french", (f"include={preset}", *FRENCH[1:]), EMBEDDED, release)

    def once(self, name: str, measure: Callable[[], Figures]) -> Figures:
        """Figures that `--resume` keeps like a study."""
        record = self.work / f"{name}.json"
        if not (self.resume and record.exists()):
            record.write_text(json.dumps(measure()))
        return json.loads(record.read_text())

    def two_models(
        self,
        scale: float = 1,
        banks: int = 6,
        shares: Sequence[float] | None = None,
        engine: str = EMBEDDED,
        release: str | None = None,
    ) -> Finished:
        return self.run(self.register(scale, banks, shares), "two", TWO_MODELS, engine, release)


def watched(command: Sequence[str], log: Path, environment: Mapping[str, str]) -> Measured:
    """Wall seconds, peak memory by stage (sampled twice a second), and core seconds."""
    peaks: dict[str, dict[str, int]] = {}
    started, before = time.monotonic(), psutil.cpu_times()._asdict()
    with log.open("w") as file:
        driver = psutil.Popen(command, stdout=file, stderr=file, env=environment, cwd=log.parent)
    # The embedded engine runs the tasks' Python in its own process.
    child = "engine" if environment["PDSPARK_ENGINE"] == EMBEDDED else "worker"
    while driver.poll() is None:
        begun = [line.split()[0] for line in log.read_text().splitlines() if line.endswith(" ...")]
        peak = peaks.setdefault(begun[-1] if begun else "start", {})
        with suppress(psutil.Error):
            total = 0
            for process in (driver, *driver.children(recursive=True)):
                kind = "driver" if process is driver else "engine" if process.name() == "java" else child
                held = process.memory_info().rss // 2**20
                peak[kind], total = max(peak.get(kind, 0), held), total + held
            peak["all"] = max(peak.get("all", 0), total)
        with suppress(psutil.TimeoutExpired):
            driver.wait(0.5)
    if driver.returncode:
        raise subprocess.CalledProcessError(driver.returncode, command, log.read_text())
    spent = {name: round(now - before[name]) for name, now in psutil.cpu_times()._asdict().items()}
    cores = {"busy": spent["user"] + spent["system"], "idle": spent["idle"], "stolen": spent.get("steal", 0)}
    return round(time.monotonic() - started, 1), peaks, cores


class Timer:
    seconds = 0.0

    def __enter__(self) -> Timer:
        self._started = time.perf_counter()
        return self

    def __exit__(self, *error: object) -> None:
        self.seconds = round(time.perf_counter() - self._started, 2)
