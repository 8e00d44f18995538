"""Runs jobs whose rows may be too many for one task: such a job is cut by borrower, and its parts merged.

Rows travel in parcels of packed columns, so that the engine shuffles a few large values and no single rows.
On one machine parcels lie in temporary files, as the embedded engine would hold the whole shuffle in memory.
"""

from __future__ import annotations

import math
import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol, cast, runtime_checkable

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pdspark.engine.backend import backend_of
from pdspark.engine.versions import from_arrow
from pdspark.store.arrow import pack, unpack
from pdspark.tasks.batches import chunks
from pdspark.tasks.per_model import RESULTS, Result, Task, gather, in_own_partitions, packed_results
from pdspark.tasks.progress import UNCOUNTED, Tally

MOST_ROWS = 1_500_000
"""The most rows of one task. Up to this many, every figure is computed on all rows together."""
# A task costs about as much as this many rows, before it has read any.
_TASK_ROWS = 5_000
_PARCEL_ROWS, _MERGED_AT_ONCE = 1_000_000, 8
_PART = "(part)"


class Work(Protocol):
    """What a job computes."""

    def whole(self, rows: Mapping[int, pa.Table]) -> Iterable[Result]:
        """Returns the results for all of a job's rows, which come by source and in no fixed order."""


@runtime_checkable
class Divisible(Work, Protocol):
    """Work that can also be done in parts, whose summaries are merged and then turned into results."""

    def part(self, rows: Mapping[int, pa.Table]) -> Any:
        """Returns a summary of bounded size of the rows of a random share of the borrowers."""

    def merge(self, parts: Sequence[Any]) -> Any: ...

    def finish(self, merged: Any) -> Iterable[Result]: ...


@dataclass(frozen=True)
class Job:
    task: Task
    """Its size is its rows."""
    sources: Sequence[int]
    work: Work

    @cached_property
    def shards(self) -> int:
        """The number of parts: a power of two, so that a parcel falls in one part of any job."""
        if self.task.size <= MOST_ROWS or not isinstance(self.work, Divisible):
            return 1
        return 1 << (int(np.ceil(self.task.size / MOST_ROWS)) - 1).bit_length()


def run_jobs(
    rows: DataFrame, jobs: Sequence[Job], run_id: str, tally: Tally = UNCOUNTED
) -> dict[str, pa.Table]:
    """Runs each job on the rows of its sources, and returns the tables by name.

    `rows` has `source`, which numbers groups of rows from 0, and `obligor`, a hash of the borrower.
    """
    if not jobs:
        return {}
    spark, pieces = rows.sparkSession, np.zeros(max(max(job.sources) for job in jobs) + 1, np.int64)
    for job in jobs:
        pieces[list(job.sources)] = np.maximum(pieces[list(job.sources)], job.shards)
    firsts, shards = np.cumsum(pieces) - pieces, [job.shards for job in jobs]
    parts = [(at, shard) for at, count in enumerate(shards) for shard in range(count)]
    routes = pd.DataFrame(
        [
            (firsts[source] + piece, number)
            for number, (at, shard) in enumerate(parts)
            for source in jobs[at].sources
            for piece in range(shard, pieces[source], shards[at])
        ],
        columns=["address", "_task"],
    )
    sizes = [jobs[at].task.size / shards[at] + _TASK_ROWS for at, _ in parts]
    scratch = tempfile.TemporaryDirectory(prefix="pdspark-rows-", ignore_cleanup_errors=True)
    with scratch if backend_of(spark).is_local else nullcontext(None) as folder:
        transport = _Transport(folder)
        parcels = rows.where(F.col("source") < len(pieces)).mapInArrow(
            partial(_pack, transport, pieces), "address long, source int, rows binary"
        )
        routed = parcels.join(F.broadcast(from_arrow(spark, pa.Table.from_pandas(routes))), "address")
        step = partial(_run_part, transport, jobs, parts, run_id, tally)
        results = in_own_partitions(routed, sizes, 20 * _TASK_ROWS, step)
        while max(shards) > 1:
            results, parts, shards = _merge_parts(results, transport, jobs, parts, shards, run_id, tally)
        return gather(results)


def with_sources(rows: DataFrame, sources: pd.DataFrame, keys: Sequence[str]) -> DataFrame:
    """Keeps the rows that match a row of `sources` on `keys`, and adds that row's position as `source`."""
    listed = pa.Table.from_pandas(sources[list(keys)], preserve_index=False)
    listed = listed.append_column("source", pa.array(range(len(sources)), pa.int32()))
    return rows.join(F.broadcast(from_arrow(rows.sparkSession, listed)), list(keys))


@dataclass(frozen=True)
class _Transport:
    """Moves bytes between tasks: through files in `folder`, or without one inside the rows themselves."""

    folder: str | None

    def send(self, contents: Sequence[bytes]) -> list[bytes]:
        """Returns a parcel for each content. They share one file, as many small banks make many parcels."""
        if self.folder is None:
            return list(contents)
        with tempfile.NamedTemporaryFile(dir=self.folder, delete=False) as file:
            places = [(file.tell(), file.write(content)) for content in contents]
        return [b"%d %d %s" % (*place, os.fsencode(file.name)) for place in places]

    def receive(self, parcel: bytes) -> bytes:
        if self.folder is None:
            return parcel
        start, size, name = bytes(parcel).split(b" ", 2)
        with open(name, "rb") as file:
            file.seek(int(start))
            return file.read(int(size))


def _pack(
    transport: _Transport, pieces: np.ndarray, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """Packs rows into parcels by source and borrower. `pieces` says how many ways each source is cut."""
    firsts = np.cumsum(pieces) - pieces
    for chunk in chunks(batches, _PARCEL_ROWS):
        source = chunk["source"].to_numpy()
        address = firsts[source] + (chunk["obligor"].to_numpy() & (pieces[source] - 1))
        address = np.where(pieces[source] > 0, address, pieces.sum()).astype(np.min_scalar_type(pieces.sum()))
        order, counts = np.argsort(address, kind="stable"), np.bincount(address)
        filled = np.flatnonzero(counts[: pieces.sum()])
        if not len(filled):
            continue
        chunk, starts = chunk.drop_columns("source").take(order), (np.cumsum(counts) - counts)[filled]
        packed = [pack(chunk.slice(*span), "lz4") for span in zip(starts, counts[filled], strict=True)]
        columns = {
            "address": pa.array(filled, pa.int64()),
            "source": pa.array(source[order[starts]], pa.int32()),
            "rows": pa.array(transport.send(packed), pa.binary()),
        }
        yield pa.record_batch(columns)


def _run_part(
    transport: _Transport,
    jobs: Sequence[Job],
    parts: Sequence[tuple[int, int]],
    run_id: str,
    tally: Tally,
    number: int,
    frame: pd.DataFrame,
) -> pd.DataFrame:
    """Runs one part: returns the results of an uncut job, or else the part's summary."""
    at, job = parts[number][0], jobs[parts[number][0]]
    rows = {
        source: pa.concat_tables(unpack(transport.receive(parcel)) for parcel in parcels)
        for source, parcels in frame.groupby("source")["rows"]
    }
    if job.shards > 1:
        return _summary_row(transport, number, cast(Divisible, job.work).part(rows))
    results = packed_results(at, job.task, job.work.whole(rows), run_id)
    tally.add()
    return results


def _summary_row(transport: _Transport, number: int, summary: Any) -> pd.DataFrame:
    """Returns a part's summary as a row for the next task. It is pickled for that trip only, never stored."""
    return pd.DataFrame([(number, _PART, *transport.send([pickle.dumps(summary)]))], columns=RESULTS)


def _merge_parts(
    results: DataFrame,
    transport: _Transport,
    jobs: Sequence[Job],
    parts: Sequence[tuple[int, int]],
    shards: Sequence[int],
    run_id: str,
    tally: Tally,
) -> tuple[DataFrame, list[tuple[int, int]], list[int]]:
    """Merges each job's parts a few at a time, in a fixed order. Finished tables pass through."""
    left = [math.ceil(count / _MERGED_AT_ONCE) for count in shards]
    groups = [(at, group) for at, count in enumerate(left) if shards[at] > 1 for group in range(count)]
    numbers, passing = {group: number for number, group in enumerate(groups)}, len(groups)
    targets = F.array(*(F.lit(numbers.get((at, shard // _MERGED_AT_ONCE), passing)) for at, shard in parts))

    def step(number: int, frame: pd.DataFrame) -> pd.DataFrame:
        if number == passing:
            return frame[RESULTS]
        at, parcels = groups[number][0], frame.sort_values("task")["rows"]
        work = cast(Divisible, jobs[at].work)
        merged = work.merge([pickle.loads(transport.receive(parcel)) for parcel in parcels])
        if left[at] > 1:
            return _summary_row(transport, number, merged)
        finished = packed_results(at, jobs[at].task, work.finish(merged), run_id)
        tally.add()
        return finished

    target = F.when(F.col("name") == _PART, F.get(targets, F.col("task"))).otherwise(passing)
    return in_own_partitions(results.withColumn("_task", target), [1] * (passing + 1), 0, step), groups, left
