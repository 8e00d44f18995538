"""`additive` and `auto` beside InterpretML's EBM, CatBoost and a tuned LightGBM, on the public data sets.

Everything runs on one thread, and is timed in CPU seconds. `PDSPARK_DATA` names the folder of the data.
"""

from __future__ import annotations

import argparse
import json
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.accuracy_peers import PEERS
from benchmarks.accuracy_sets import SETS, DataSet, load
from benchmarks.bench import Bench, Figures
from pdspark.config.models import ModelEntry, Training
from pdspark.models.training import train_model
from pdspark.models.training_rows import TrainingRows
from pdspark.validation.comparison import compare_auc


def ours(kind: str, data: DataSet) -> np.ndarray:
    rows, training = data.train, Training()
    given = TrainingRows(
        data.features(rows),
        target=rows["default_flag"].to_numpy(),
        weight=rows["sample_weight"].to_numpy(),
        count=rows["count"].to_numpy(),
        group=rows["group_key"].to_numpy(),
        year=np.zeros(len(rows), dtype=int),
        fold=rows["group_key"].to_numpy() % training.out_of_fold,
        validation=np.zeros(len(rows), dtype=bool),
    )
    return train_model(ModelEntry(type=kind), given, data.spec, training).model.predict(data.test)


CONTESTANTS: dict[str, Callable[[DataSet], np.ndarray]] = {
    **{kind: partial(ours, kind) for kind in ("additive", "auto")},
    **PEERS,
}
MATCHES = (("additive", "ebm"), *(("auto", peer) for peer in PEERS))


def scored(contestant: str, data: DataSet, folder: Path, resume: bool) -> tuple[np.ndarray, float]:
    """The test rows' PDs, and the CPU seconds of fitting and scoring."""
    file = folder / f"{contestant}.npz"
    if not (resume and file.exists()):
        with threadpool_limits(1):
            started = time.process_time()
            pds = CONTESTANTS[contestant](data)
            np.savez(file, pds=pds, seconds=time.process_time() - started)
    with np.load(file) as stored:
        return stored["pds"], float(stored["seconds"])


def _on_set(name: str, work: Path, resume: bool) -> Figures:
    data = load(name, work)
    runs = {contestant: scored(contestant, data, work / name, resume) for contestant in CONTESTANTS}
    flag, weight, borrower = (data.test[key] for key in ("default_flag", "sample_weight", "group_key"))
    aucs: Figures = {}
    gains: Figures = {}
    for own, peer in MATCHES:
        test = compare_auc(flag, runs[own][0], runs[peer][0], weight, obligor=borrower)
        aucs |= {own: test["model_value"], peer: test["benchmark_value"]}
        gains[f"{own} - {peer}"] = [test[f"improvement{end}"] for end in ("", "_low", "_high")]
    return {
        "training_rows": len(data.train),
        "test_defaults": int(flag.sum()),
        "auc": aucs,
        "gain": gains,
        "cpu_seconds": {contestant: round(seconds, 1) for contestant, (_, seconds) in runs.items()},
    }


def _mean(figures: dict[str, Figures]) -> Figures:
    """Sets are independent but for the two of US firms, whose errors are added as if they were one."""
    gains = {}
    for match in (f"{own} - {peer}" for own, peer in MATCHES):
        gain, _, high = np.array([each["gain"][match] for each in figures.values()]).T
        source = np.unique([name.removesuffix("_raw") for name in figures], return_inverse=True)[1]
        reach = np.linalg.norm(np.bincount(source, high - gain)) / len(figures)
        gains[match] = [gain.mean(), gain.mean() - reach, gain.mean() + reach]
    aucs = {name: np.mean([each["auc"][name] for each in figures.values()]) for name in CONTESTANTS}
    return {"auc": aucs, "gain": gains}


def accuracy(bench: Bench, sets: Sequence[str] = SETS) -> Figures:
    """Test AUCs, and their differences with 95 % intervals: paired, and clustered by borrower."""
    figures = {name: _on_set(name, bench.work / "accuracy", bench.resume) for name in sets}
    figures["mean"] = _mean(figures)
    return json.loads(json.dumps(figures), parse_float=lambda text: round(float(text), 4))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="SET", help=f"of {', '.join(SETS)}; default: all")
    parser.add_argument("--work", type=Path, default=Path("build/benchmarks"), help="default: %(default)s")
    parser.add_argument("--resume", action="store_true", help="keep the scores that an earlier call finished")
    given = parser.parse_args()
    if unknown := set(given.sets) - set(SETS):
        parser.error(f"no data set {', '.join(sorted(unknown))}")
    for name, figures in accuracy(
        Bench(given.work.absolute(), 0, given.resume, 1), given.sets or SETS
    ).items():
        print(f"{name}: {json.dumps(figures)}")


if __name__ == "__main__":
    main()
