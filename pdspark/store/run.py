"""One command's hold on an output: the lock, its row in `runs`, and its stages' times."""

from __future__ import annotations

import json
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime

import pandas as pd
from pyspark.sql import SparkSession

from pdspark import __version__, events
from pdspark.config.study import Study
from pdspark.engine.failures import plain_errors
from pdspark.engine.files import pinning_versions
from pdspark.engine.session import engine_name
from pdspark.errors import PdsparkError
from pdspark.store.disclosures import warn_if_out_of_date
from pdspark.store.filings import unfinished
from pdspark.store.lock import exclusive
from pdspark.store.warehouse import Warehouse


@dataclass
class Run:
    study: Study
    tables: Warehouse
    seconds: dict[str, float] = field(default_factory=dict)
    inputs: dict[str, dict[str, str]] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    """What went wrong without stopping the run. It fails at its end."""

    @property
    def spark(self) -> SparkSession:
        return self.tables.spark

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        events.send(events.Begun(name))
        started = time.monotonic()
        yield
        self.seconds[name] = round(time.monotonic() - started, 1)
        events.send(events.Ended(name, self.seconds[name]))


@contextmanager
def recorded_run(spark: SparkSession, study: Study, command: str) -> Iterator[Run]:
    started = datetime.now(UTC)
    run_id = f"{started:%Y%m%dT%H%M%S}-{uuid.uuid4().hex[:6]}"
    run = Run(study, Warehouse(spark, study.output, run_id))
    with plain_errors(), exclusive(run.tables), pinning_versions():
        earlier = run.tables.collect("runs").to_dict("records")
        row = {
            "run_id": run_id,
            "command": command,
            "started_at": started,
            # The spark section may hold credentials.
            "config": study.model_dump_json(
                by_alias=True, exclude={"spark": True, "mlflow": {"tracking_uri"}}
            ),
            "product_version": __version__,
            "spark_version": spark.version,
            "engine": engine_name(spark),
        }

        def record(status: str, error: str | None = None) -> None:
            now = {
                "status": status,
                "finished_at": None if status == "unfinished" else datetime.now(UTC),
                "error": error,
                "stage_seconds": json.dumps(run.seconds),
                "input_versions": json.dumps(run.inputs),
            }
            run.tables.write_small("runs", pd.DataFrame([*earlier, row | now]))

        record("unfinished")
        if command != "apply" and (problem := unfinished(run.tables)):
            events.warn(problem)
        try:
            with plain_errors():
                yield run
                if command in ("apply", "close", "disclose"):
                    warn_if_out_of_date(run.tables)
            if run.failures:
                raise PdsparkError("\n".join(run.failures))
        except (Exception, KeyboardInterrupt) as error:
            with suppress(Exception):  # The first error is the one to show.
                record("failed", "Interrupted" if isinstance(error, KeyboardInterrupt) else str(error)[:4000])
            raise
        record("succeeded")
