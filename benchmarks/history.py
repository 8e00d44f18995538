"""Whether a quarter-end takes longer as the years of ratings pile up."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from functools import partial
from pathlib import Path
from statistics import median

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from deltalake import DeltaTable

import pdspark
from benchmarks.bench import ACCEPT_ALL, EMBEDDED, PDSPARK, TWO_MODELS, Bench, Figures, watched

_HISTORIES = {"one_year": "2015Q2..2016Q1", "ten_years": "2006Q2..2016Q1"}
_EARLIER = "2006Q3..2016Q1"
_QUARTER = "2016Q2"
_QUICK = ("models=[ridge]", "explain.enabled=false", "report.enabled=false")


def history(bench: Bench) -> Figures:
    """The model is `ridge`, whose quick scores and reasons hide nothing of the rest."""
    register, studied, work = bench.register(), bench.two_models(), bench.work / "history"
    shutil.rmtree(work, ignore_errors=True)
    exposures = _lengthened(register / "exposures.parquet", work / "exposures.parquet")
    command = partial(_command, bench, register / "pdspark.yml", TWO_MODELS)
    shutil.copytree(str(studied.study.output.path), work / "approved")
    command(work / "approved", "approve", "--model", "ridge")
    figures: Figures = {}
    for name, span in _HISTORIES.items():
        shutil.copytree(work / "approved", work / name)
        filling = command(work / name, "apply", "--period", span, more=[f"observations.path={exposures}"])
        ratings = DeltaTable(work / name / "ratings").to_pyarrow_dataset().count_rows()
        figures[name] = {"ratings": ratings, "seconds_to_fill": filling}
    return figures | _in_turns(bench, command, "apply", [work / name for name in _HISTORIES])


def provision_history(bench: Bench) -> Figures:
    """The same quarter as the first that is provided for, and as the fortieth. On a tenth of the firms."""
    work = bench.work / "provision_history"
    command = partial(_command, bench, work / "pdspark.yml", _QUICK)
    figures = bench.once("provided", partial(_provided, bench, command, work))
    return figures | _in_turns(bench, command, "provision", [work / "first", work / "fortieth"])


def _provided(bench: Bench, command: Callable[..., float], work: Path) -> Figures:
    """Builds both warehouses, up to the last quarter's ratings."""
    shutil.rmtree(work, ignore_errors=True)
    pdspark.simulate_register(work, bench.firms // 10, banks=2, facilities=True)
    first, fortieth = work / "first", work / "fortieth"
    command(first, "run")
    command(first, "approve", "--model", "ridge")
    shutil.copytree(first, fortieth)
    longer = [
        f"{section}.path={_lengthened(work / f'{name}.parquet', work / f'longer-{name}.parquet')}"
        for section, name in (("observations", "exposures"), ("facilities", "facilities"))
    ]
    filling = [command(fortieth, word, "--period", _EARLIER, more=longer) for word in ("apply", "provision")]
    for output in (first, fortieth):
        command(output, "apply", "--period", _QUARTER)
    stored = DeltaTable(fortieth / "provisions").to_pyarrow_dataset().count_rows()
    return {"earlier_provisions": stored, "seconds_to_fill": filling}


def _command(
    bench: Bench, config: Path, settings: Sequence[str], output: Path, *words: str, more: Iterable[str] = ()
) -> float:
    """Runs a command on the warehouse `output`, and returns its seconds."""
    overrides = [*settings, f"output={output}", *ACCEPT_ALL, *more]
    line = [*PDSPARK, *words, "--config", str(config), "--set", *overrides]
    return watched(line, output.with_suffix(".log"), bench.environment(EMBEDDED))[0]


def _in_turns(bench: Bench, command: Callable[..., float], word: str, outputs: Sequence[Path]) -> Figures:
    """Times a command on copies of two warehouses, the one with the short history first."""
    turns: dict[str, list[float]] = {output.name: [] for output in outputs}
    for _ in range(bench.repeats):
        for output in outputs:
            shutil.copytree(output, turn := output.with_name("turn"))
            turns[output.name].append(command(turn, word, "--period", _QUARTER))
            shutil.rmtree(turn)
    short, long = map(median, turns.values())
    return {"turns": turns, "ratio": round(long / short, 2)}


def _lengthened(source: Path, target: Path) -> Path:
    """The register begins in 2009, so its first three years are repeated three years earlier."""
    shutil.copytree(source, target)
    rows = pq.read_table(source, filters=pc.field("quarter") < date(2012, 1, 1))
    for at, field in enumerate(rows.schema):
        if pa.types.is_date(field.type):
            days = pd.DatetimeIndex(rows[at].to_numpy()) - pd.DateOffset(years=3)
            rows = rows.set_column(at, field, pa.array(days, from_pandas=True).cast(field.type))
    pq.write_table(rows, target / "earlier.parquet")
    return target
