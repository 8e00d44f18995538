"""Every read and write of a result table."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pdspark.config.output import Output
from pdspark.errors import PdsparkError
from pdspark.store.arrow import to_arrow, to_pandas
from pdspark.store.schema import RUN_ID, Column, Table
from pdspark.store.tables import all_tables

FORMAT_VERSION = 1
# Kept in the metadata of run_id, so that they change in the same commit as the rows.
_FORMAT_KEY, _STAMP_KEY = "pdspark.format_version", "pdspark.stamp"
_ABSENT = ("PATH_NOT_FOUND", "TABLE_OR_VIEW_NOT_FOUND", "DELTA_PATH_DOES_NOT_EXIST", "DELTA_TABLE_NOT_FOUND",
           "DELTA_MISSING_DELTA_TABLE", "SCHEMA_NOT_FOUND", "DELTA_SCHEMA_NOT_SET")  # fmt: skip

Stamp = Mapping[str, str]
Rows = pd.DataFrame | pa.Table


def quoted(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


class Warehouse:
    """The tables under one output. Small tables are kept in memory once read or written."""

    def __init__(self, spark: SparkSession, output: Output, run_id: str = "", prefix: str = "") -> None:
        self.spark, self.output, self.run_id, self.prefix = spark, output, run_id, prefix
        self.before_write: Callable[[], None] = lambda: None
        self._frames: dict[str, DataFrame | None] = {}
        self._small: dict[str, pa.Table] = {}
        self._stamps: dict[str, Stamp] = {}

    def place(self, name: str) -> str:
        if self.output.catalog_schema:
            return ".".join(map(quoted, [*self.output.catalog_schema.split("."), self.prefix + name]))
        return f"{self.output.path}/{self.prefix}{name}"

    def sql_name(self, name: str) -> str:
        return self.place(name) if self.output.catalog_schema else f"delta.{quoted(self.place(name))}"

    def create_schema(self) -> None:
        schema = self.output.catalog_schema
        if schema and not self.spark.catalog.databaseExists(name := ".".join(map(quoted, schema.split(".")))):
            self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {name}")

    def find(self, name: str) -> DataFrame | None:
        """The table, or None where it has never been written."""
        if name not in self._frames:
            self._frames[name] = self._open(name)
        return self._frames[name]

    def forget(self, name: str) -> None:
        for kept in (self._frames, self._small, self._stamps):
            kept.pop(name, None)

    def _open(self, name: str) -> DataFrame | None:
        place = self.place(name)
        if self.output.folder is not None and not any((Path(place) / "_delta_log").glob("*.json")):
            return None
        try:
            reader = self.spark.read
            frame = reader.table(place) if self.output.catalog_schema else reader.format("delta").load(place)
            schema = frame.schema
        except AnalysisException as error:
            if any(condition in str(error) for condition in _ABSENT):
                return None
            raise
        marks = schema["run_id"].metadata if "run_id" in schema.names else {}
        if _FORMAT_KEY not in marks:
            raise PdsparkError(f"{place} is a table that pdspark did not write. Choose another output.")
        if marks[_FORMAT_KEY] > FORMAT_VERSION:
            raise PdsparkError(
                f"{place} has format version {marks[_FORMAT_KEY]}, from a newer release; this one reads "
                f"up to version {FORMAT_VERSION}. Upgrade pdspark."
            )
        self._stamps[name] = json.loads(marks.get(_STAMP_KEY, "{}"))
        return frame

    def read(self, name: str) -> DataFrame:
        frame = self.find(name)
        if frame is None:
            raise PdsparkError(
                f"There is no table {name} at {self.place(name)} yet. `pdspark run` writes it."
            )
        return frame

    def read_or_empty(self, name: str) -> DataFrame:
        frame = self.find(name)
        return self._distribute(to_arrow(all_tables()[name], None, "")) if frame is None else frame

    def stamp(self, name: str) -> Stamp | None:
        """What the table was made from; None where it is absent."""
        if name not in self._stamps:
            self.find(name)
        return self._stamps.get(name)

    def collect(self, name: str) -> pd.DataFrame:
        """A table of aggregates on the driver; empty where it is absent."""
        if name not in self._small:
            frame = self.find(name)
            self._small[name] = to_arrow(all_tables()[name], None, "") if frame is None else frame.toArrow()
        return to_pandas(self._small[name])

    def write(
        self,
        name: str,
        frame: DataFrame,
        stamp: Stamp | None = None,
        *,
        extra: Sequence[Column] = (),
        periods: Sequence[date] | None = None,
        mode: str = "overwrite",
    ) -> None:
        """One commit: replaces the table, or only its `periods`, or appends."""
        if name not in self._stamps:
            self.find(name)  # Refuses a stranger's table, or a newer release's.
        if periods is not None and not periods:
            return
        self.before_write()
        writer = self._shaped(all_tables()[name], frame, extra, stamp).write.format("delta").mode(mode)
        if periods is not None:
            days = ", ".join(f"DATE'{day.isoformat()}'" for day in periods)
            writer = writer.option("replaceWhere", f"as_of IN ({days})").option("mergeSchema", "true")
        elif mode == "overwrite":
            writer = writer.option("overwriteSchema", "true")
        if name not in self._stamps:
            # Deletion vectors would lock out readers other than Spark.
            writer = writer.option("delta.enableDeletionVectors", "false")
        writer = writer.option("userMetadata", f"pdspark run {self.run_id}")
        if self.output.catalog_schema:
            writer.saveAsTable(self.place(name))
        else:
            writer.save(self.place(name))
        self.forget(name)
        self._stamps[name] = stamp or {}

    def write_small(self, name: str, rows: Rows | None, stamp: Stamp | None = None, **how: Any) -> None:
        """Writes aggregates from the driver. A table that would be new and empty is not created."""
        arrow = to_arrow(all_tables()[name], rows, self.run_id)
        if arrow.num_rows or self.stamp(name) is not None:
            self.write(name, self._distribute(arrow), stamp, **how)
        if not how:
            self._small[name] = arrow

    def write_all(self, tables: Mapping[str, Rows | None], stamp: Stamp | None = None, **how: Any) -> None:
        """Writes small tables side by side, and the last one only when all others stand."""
        *others, last = tables
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda name: self.write_small(name, tables[name], stamp, **how), others))
        self.write_small(last, tables[last], stamp, **how)

    def _distribute(self, rows: pa.Table) -> DataFrame:
        return self.spark.createDataFrame(rows).coalesce(1)

    def _shaped(
        self, table: Table, frame: DataFrame, extra: Sequence[Column], stamp: Stamp | None
    ) -> DataFrame:
        marks = {"comment": RUN_ID.comment, _FORMAT_KEY: FORMAT_VERSION, _STAMP_KEY: json.dumps(stamp or {})}
        run = F.col("run_id") if "run_id" in frame.columns else F.lit(self.run_id)
        return frame.select(
            *(
                F.col(quoted(column.name))
                .cast(column.type)
                .alias(column.name, metadata={"comment": column.comment})
                for column in (*table.columns, *extra)
            ),
            run.alias("run_id", metadata=marks),
        )
