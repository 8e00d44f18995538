"""Writes a synthetic register with Spark, and drafts the study that reads it."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pdspark.errors import PdsparkError
from pdspark.simulate.accounts import RATIOS
from pdspark.simulate.firms import BLOCK
from pdspark.simulate.population import shares_of_banks
from pdspark.simulate.tables import SCHEMAS, block_table

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

BLOCKS_PER_FILE = 16


def simulate(
    spark: SparkSession,
    firms: int,
    output: str,
    *,
    seed: int = 0,
    banks: int = 6,
    bank_shares: Sequence[float] | None = None,
) -> dict[str, Any]:
    """Write a register's six Parquet tables under `output`, replacing earlier ones, and return its config.

    `bank_shares` are fractions of the rows; banks beyond those listed split the remainder equally.
    The config's paths are relative to `output`.
    """
    if not 1 <= firms < 10**9:
        raise PdsparkError(f"Cannot simulate {firms} firms. Ask for at least 1 and fewer than a billion.")
    if seed < 0:
        raise PdsparkError(f"The seed {seed} is negative. Give a whole number from 0.")
    shares = shares_of_banks(banks, bank_shares)
    folder = str(output) if urlsplit(str(output)).scheme else os.path.abspath(output)
    for name, schema in SCHEMAS.items():
        blocks = 1 if name == "macro" else math.ceil(firms / BLOCK)
        # Drawing a block again for each table is cheaper than keeping it between Spark jobs.
        rows = spark.range(0, blocks, 1, math.ceil(blocks / BLOCKS_PER_FILE)).mapInArrow(
            partial(_generate, name, seed, firms, shares), schema
        )
        rows.write.mode("overwrite").parquet(f"{folder.rstrip('/')}/{name}.parquet")
    return _config()


def simulate_small(firms: int, folder: Path, *, banks: int) -> dict[str, Any]:
    """The same rows as `simulate`, in this process: for a register that is drawn before Spark has started."""
    shares = shares_of_banks(banks, None)
    for name in SCHEMAS:
        blocks = range(1 if name == "macro" else math.ceil(firms / BLOCK))
        target = folder / f"{name}.parquet"
        shutil.rmtree(target, ignore_errors=True)
        target.mkdir()
        rows = pa.concat_tables(block_table(name, 0, block, firms, shares) for block in blocks)
        pq.write_table(rows, target / "part-0.parquet")
    return _config()


def _generate(
    name: str, seed: int, firms: int, shares: np.ndarray, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for batch in batches:
        for block in batch.column("id").to_pylist():
            yield from block_table(name, seed, block, firms, shares).to_batches()


def _config() -> dict[str, Any]:
    return {
        "output": "warehouse",
        "observations": {
            "path": "exposures.parquet",
            "id": "siren",
            "bank": "bank",
            "period": "quarter",
            "exposure": "drawn",
        },
        "joins": [
            {
                "path": "accounts.parquet",
                "id": "siren",
                "as_of": "closing_date",
                "lag_months": 6,
                "max_age_months": 24,
            },
            {"path": "firms.parquet", "id": "siren"},
            {"path": "macro.parquet", "as_of": "quarter", "lag_months": 3},
        ],
        "label": {
            "events": {
                "path": "events.parquet",
                "id": "siren",
                "date": "event_date",
                "observed_until": "2016-12-31",
            },
            "horizon_months": 12,
        },
        "features": {"numeric": [*RATIOS, "age"], "categorical": ["sector", "legal_form", "size"]},
        "split": {"test_from": "2015-01-01"},
        "models": ["logit", "ridge", "lightgbm"],
        "capital": {"regime": "crr", "turnover": "turnover"},
    }
