"""Streams of Arrow batches, cut into pieces that one set of models can score at once. Runs on workers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import DataFrame

from pdspark.workers.fleet import Fleet

_CHUNK_ROWS = 100_000
_MANY_OWNERS = 24


def by_bank(rows: DataFrame, fleet: Fleet) -> DataFrame:
    """With many banks, each partition would otherwise load every model for a few rows."""
    if len(fleet.members) <= _MANY_OWNERS:
        return rows
    return rows.repartition("bank_id").sortWithinPartitions(*in_borrower_order(rows, "bank_id"))


def in_borrower_order(rows: DataFrame, first: str) -> list[str]:
    """The columns to sort by, so that a borrower's rows, which often score alike, are neighbours."""
    return [name for name in (first, "obligor_id", "group_key", "as_of") if name in rows.columns]


def chunks(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    waiting: list[pa.RecordBatch] = []
    size = 0
    for batch in batches:
        waiting.append(batch)
        size += batch.num_rows
        if size >= _CHUNK_ROWS:
            yield pa.Table.from_batches(waiting)
            waiting, size = [], 0
    if size:
        yield pa.Table.from_batches(waiting)


def split(rows: pa.Table, column: str, label: Callable[[str], str] = str) -> Iterator[tuple[str, pa.Table]]:
    """The rows by the label of a text column, in their order."""
    coded = pc.dictionary_encode(rows[column].combine_chunks())
    of_value, labels = pd.factorize(
        np.array([label(value) for value in coded.dictionary.to_pylist()], dtype=object)
    )
    codes = of_value[coded.indices.to_numpy()]
    if (np.diff(codes) < 0).any():
        order = np.argsort(codes, kind="stable")
        rows, codes = rows.take(order), codes[order]
    bounds = np.searchsorted(codes, np.arange(len(labels) + 1))
    for name, first, end in zip(labels, bounds, bounds[1:], strict=False):
        yield name, rows.slice(first, end - first)


def as_frame(rows: pa.Table, names: Sequence[str] | None = None) -> pd.DataFrame:
    chosen = rows if names is None else rows.select(list(names))
    return chosen.to_pandas(strings_to_categorical=True, date_as_object=False, use_threads=False)


class Distinct:
    """The features of the rows to score, each run of identical neighbours once.

    Accounts change yearly and rows come quarterly, so this spares about two predictions in three.
    """

    def __init__(self, rows: pa.Table, names: Sequence[str], wanted: np.ndarray | None = None) -> None:
        frame = as_frame(rows, names)
        self._size = len(frame)
        self._wanted = None if wanted is None or wanted.all() else np.flatnonzero(wanted)
        if self._wanted is not None:
            frame = frame.iloc[self._wanted]
        starts = np.arange(len(frame)) == 0
        for _, column in frame.items():
            values = (
                column.cat.codes.to_numpy()
                if column.dtype == "category"
                else column.to_numpy(float).view(np.int64)
            )
            starts[1:] |= values[1:] != values[:-1]
        self.frame = frame if starts.all() else frame[starts]
        self._run = np.cumsum(starts) - 1

    def spread(self, compute: Callable[[pd.DataFrame], np.ndarray], absent: object = np.nan) -> np.ndarray:
        """The result for every row; `absent` for those that were not wanted."""
        if not len(self.frame):
            return np.full(self._size, absent)
        values = compute(self.frame)[self._run]
        if self._wanted is None:
            return values
        everywhere = np.full(self._size, absent, dtype=values.dtype)
        everywhere[self._wanted] = values
        return everywhere
