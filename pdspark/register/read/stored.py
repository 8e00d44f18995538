"""Sources that carry their own types: Parquet, ORC, Delta and catalog tables."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pdspark.errors import PdsparkError
from pdspark.register.read.locate import File, SparkFactory, digest, is_remote, remote_pattern
from pdspark.register.read.quoting import exact_path, identifier

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, DataFrameReader, SparkSession


@dataclass(frozen=True)
class Stored:
    frame: DataFrame
    version: Callable[[], str]
    zones: dict[str, str] = field(default_factory=dict)
    """The time zone that the writer recorded, by column."""


def open_table(spark: SparkSession, name: str) -> Stored:
    parts = re.findall(r"`((?:[^`]|``)+)`|([^.`]+)", name)
    quoted = ".".join(identifier(plain or ticked.replace("``", "`")) for ticked, plain in parts)
    frame = spark.read.table(quoted)
    return Stored(frame, lambda: _history_version(spark, quoted, frame))


def _history_version(spark: SparkSession, table: str, frame: DataFrame) -> str:
    from pyspark.errors import PySparkException

    try:
        return str(spark.sql(f"DESCRIBE HISTORY {table} LIMIT 1").collect()[0]["version"])
    except PySparkException:  # a view, or a table of another format
        return digest(frame.inputFiles())


def is_delta(spark: SparkFactory, path: str) -> bool:
    log = path.rstrip("/") + "/_delta_log"
    if not is_remote(path) and (os.path.exists(path) or not path.startswith("/Volumes/")):
        return os.path.isdir(log)
    from pyspark.errors import AnalysisException

    if re.search(r"[*?]", path):
        return False
    try:
        return bool(spark().read.format("delta").load(path).columns)
    except AnalysisException:
        return False


def open_delta(spark: SparkSession, path: str) -> Stored:
    """A local table is pinned, so that every action reads the version that is recorded."""
    reader, log = spark.read.format("delta"), os.path.join(path, "_delta_log")
    if not os.path.isdir(log):
        frame = reader.load(path)
        return Stored(frame, lambda: _history_version(spark, f"delta.{identifier(path)}", frame))
    versions = [int(name[:20]) for name in os.listdir(log) if re.fullmatch(r"\d{20}\.json", name)]
    if not versions:
        raise PdsparkError("it is a Delta table to which nothing was ever committed.")
    frame = reader.option("versionAsOf", max(versions)).load(os.path.abspath(path))
    return Stored(frame, lambda: str(max(versions)))


def open_columnar(spark: SparkSession, path: str, files: list[File], format: str) -> Stored:
    reader = spark.read.format(format)
    zones = {}
    if format == "parquet" and files[0].local:
        import pyarrow.parquet as pq

        schemas = [pq.read_schema(file.path) for file in files[:: len(files) // 200 + 1]]
        zones = {column.name: zone for column in schemas[0] if (zone := getattr(column.type, "tz", None))}
        # Spark would take one file's columns for all.
        reader = reader.option("mergeSchema", any(not schema.equals(schemas[0]) for schema in schemas))
    if files[0].local and os.path.isdir(path) and any("=" in file.path[len(path) :] for file in files):
        frame = reader.load(exact_path(os.path.abspath(path)))
        frame = _folder_values_as_text(reader, frame, path, files)
    elif files[0].local:
        frame = reader.load([exact_path(file.path) for file in files])
    else:
        frame = reader.load(remote_pattern(path))
    return Stored(frame, lambda: files_version(files), zones)


def _folder_values_as_text(
    reader: DataFrameReader, frame: DataFrame, path: str, files: list[File]
) -> DataFrame:
    """Spark would read the folder bank=007 as the number 7."""
    from pyspark.sql.types import StringType, StructField, StructType

    padded = {key for file in files for key in re.findall(r"/([^/=]+)=0[0-9]+(?=/)", file.path)}
    if not padded:
        return frame
    fields = [StructField(f.name, StringType()) if f.name in padded else f for f in frame.schema]
    return reader.schema(StructType(fields)).load(exact_path(os.path.abspath(path)))


def files_version(files: list[File]) -> str:
    return digest((file.name, file.size, file.modified) for file in files)
