"""The Spark session: the platform's where there is one, otherwise a quiet local one."""

from __future__ import annotations

import glob
import logging
import os
import signal
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdspark.config.engine import Engine
from pdspark.config.output import is_uri
from pdspark.config.platform import on_databricks
from pdspark.config.study import Study
from pdspark.engine import embedded
from pdspark.engine.imports import BOOSTERS
from pdspark.engine.jars import JAVA_CURE, SPARK_CURE, check_java, delta_jars
from pdspark.errors import PdsparkError

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_DELTA = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}
_DEFAULTS = {
    "spark.app.name": "pdspark",
    "spark.sql.session.timeZone": "UTC",
    "spark.ui.showConsoleProgress": "false",
    "spark.python.sql.dataFrameDebugging.enabled": "false",
    "spark.databricks.delta.snapshotPartitions": "1",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "32768",
    # Any other limit has Spark measure the batch again after every row.
    "spark.sql.execution.arrow.maxBytesPerBatch": str(2**31 - 1),
    # Parquet gives up sooner on a dictionary for ratios and PDs, which hardly repeat.
    "spark.hadoop.parquet.dictionary.page.size": "32768",
    "spark.hadoop.parquet.page.size.row.check.min": "2000",
    "spark.hadoop.parquet.size.statistics.enabled": "false",
    "spark.sql.icu.caseMappings.enabled": "false",
    "spark.driver.maxResultSize": "4g",
}
_LOCAL = {
    "spark.ui.enabled": "false",
    "spark.databricks.delta.writeChecksumFile.enabled": "false",
    "spark.sql.sources.parallelPartitionDiscovery.threshold": "1000",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
}
_TASK_MODULES = ("pandas", "pyspark.worker", "scipy.special", "pdspark.study.stages", "scipy.optimize")
_SMALL_BYTES = 20_000_000
_PACKED = (".gz", ".zip", ".bz2", ".xz")
# On little data the time goes into planning, not into running.
_SMALL = {
    "spark.sql.constraintPropagation.enabled": "false",
    "spark.sql.ui.explainMode": "simple",
    "spark.locality.wait": "0",
    "spark.sql.adaptive.coalescePartitions.enabled": "false",
    # Elsewhere, forking a process that has loaded native libraries is not safe.
    **({"spark.python.daemon.module": "pdspark.engine.daemon"} if sys.platform == "linux" else {}),
}


def setting(spark: SparkSession, key: str, default: str) -> str:
    """A Spark setting; serverless compute refuses even to show most of them."""
    try:
        return spark.conf.get(key, default) or default
    except Exception:
        return default


def local_cores(spark: SparkSession) -> int | None:
    """How many tasks run at once in local mode; None on a cluster."""
    if embedded.is_embedded(spark):
        return _cores()
    master = setting(spark, "spark.master", "")
    if not master.startswith("local") or on_databricks():
        return None
    count = master.removeprefix("local").strip("[]").split(",")[0] or "1"
    return int(count) if count.isdigit() else _cores()


def kept_locally(frame: DataFrame) -> DataFrame:
    """Keeps the rows for later passes, on one machine only: a cluster could lose the kept blocks.

    A cache would not do. Spark would serve it again after a file had changed.
    """
    spark = frame.sparkSession
    return frame if local_cores(spark) is None else frame.localCheckpoint(eager=embedded.is_embedded(spark))


def engine_name(spark: SparkSession) -> str:
    return "embedded" if embedded.is_embedded(spark) else "jvm"


def chosen_engine(engine: Engine, running: str | None) -> str:
    """embedded or jvm. `running` is the engine of the platform's or the active session, if there is one."""
    wanted = engine.engine
    if running and wanted not in ("auto", running):
        raise PdsparkError(f"spark.engine is {wanted}, but a {running} session is running. Set it to auto.")
    if running or wanted != "auto":
        return running or wanted
    if engine.model_fields_set & {"master", "jars", "repository", "ivy_settings"}:
        return "jvm"
    # Some commands have no config to name an engine in.
    preferred = os.environ.get("PDSPARK_ENGINE") or ("embedded" if embedded.is_installed() else "jvm")
    if preferred not in ("embedded", "jvm"):
        raise PdsparkError(f"PDSPARK_ENGINE is {preferred!r}. Set it to embedded or jvm.")
    return preferred


def _running() -> SparkSession | None:
    if "pyspark" not in sys.modules and not on_databricks() and "SPARK_REMOTE" not in os.environ:
        return None
    from pyspark.sql import SparkSession

    given = SparkSession.getActiveSession()
    if given is None and (on_databricks() or "SPARK_REMOTE" in os.environ):
        return SparkSession.builder.getOrCreate()
    return given


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_small(study: Study) -> bool:
    """Whether all sources are local files of some megabytes, on which Spark's warm-up outweighs its work."""
    sources = (study.observations, *study.joins, study.label.events, study.label.history, study.facilities)
    size = 0
    for source in (source for source in sources if source is not None):
        if source.path is None or is_uri(source.path):
            return False
        for path in map(Path, [source.path] if os.path.exists(source.path) else glob.glob(source.path)):
            files = [file for file in (path, *path.rglob("*")) if file.is_file()]
            size += sum(file.stat().st_size * (8 if file.suffix in _PACKED else 1) for file in files)
    return size < _SMALL_BYTES


@contextmanager
def open_session(
    engine: Engine, *, small: bool = False, tasks: bool = True, own_estimators: bool = True
) -> Iterator[SparkSession]:
    """Yields a session with Delta, and stops it only if it started it.

    `small` tunes for little data; `tasks` says whether Python tasks will run, whose libraries load ahead;
    `own_estimators` whether a user's estimator may be among them.
    """
    if util.find_spec("pyspark") is None:
        raise PdsparkError(
            f'No engine is installed. Run `pip install ".[local]"`; or, for Java: {SPARK_CURE}'
        )
    given, submitted = _running(), "PYSPARK_GATEWAY_PORT" in os.environ
    chosen = chosen_engine(engine, engine_name(given) if given is not None else "jvm" if submitted else None)
    if given is not None:
        yield given
        return
    if chosen == "embedded":
        modules = _TASK_MODULES if own_estimators else (*_TASK_MODULES, *BOOSTERS)
        with embedded.embedded_session(engine.conf, modules if tasks else ()) as spark:
            _silence_python_side()
            yield spark
        return
    if util.find_spec("py4j") is None:
        raise PdsparkError(
            f"Spark for the JVM is not installed. {SPARK_CURE} Or set spark.engine to embedded."
        )
    _silence_python_side()
    with tempfile.TemporaryDirectory(prefix="pdspark-", ignore_cleanup_errors=True) as scratch:
        on_interrupt = signal.getsignal(signal.SIGINT)
        spark = _join_submitted(engine) if submitted else _start(engine, small, Path(scratch))
        warming = threading.Thread(target=_warm_up, args=(spark, Path(scratch)), daemon=True)
        if not submitted and engine.master.startswith("local"):
            warming.start()
        try:
            with _cancelling(spark, on_interrupt):
                yield spark
        finally:
            with suppress(Exception):  # A JVM that died has already raised the error that matters.
                spark.stop()


@contextmanager
def _cancelling(spark: SparkSession, on_interrupt: Any) -> Iterator[None]:
    """Ctrl-C cancels the jobs. Spark's own handler does so on a connection that is in use, and crashes."""
    if threading.current_thread() is not threading.main_thread() or on_interrupt is None:
        yield
        return

    def cancel() -> None:
        with suppress(Exception):  # The session may have stopped already.
            spark.sparkContext.cancelAllJobs()

    def interrupt(*arguments: Any) -> None:
        threading.Thread(target=cancel, daemon=True).start()
        on_interrupt(*arguments)

    signal.signal(signal.SIGINT, interrupt if callable(on_interrupt) else on_interrupt)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGINT) is interrupt:
            signal.signal(signal.SIGINT, on_interrupt)


def _warm_up(spark: SparkSession, scratch: Path) -> None:
    """Delta and Python workers take seconds to load. A spare core can do that beside the first plans."""
    with suppress(Exception):  # The real work will meet any error again, and report it.
        spark.range(1).write.format("delta").save(str(scratch / "warm"))
        spark.read.format("delta").load(str(scratch / "warm")).collect()
        spark.range(1, numPartitions=1).mapInArrow(lambda batches: batches, "id long").collect()


def _silence_python_side() -> None:
    if util.find_spec("pyspark.logger") is None:  # Spark 3.5
        return
    from pyspark.logger import PySparkLogger

    # These print each analysis error as JSON before it is raised.
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):
        PySparkLogger.getLogger(name).setLevel(logging.CRITICAL)


def _build(conf: dict[str, str]) -> SparkSession:
    from pyspark.sql import SparkSession

    return SparkSession.builder.config(map=dict(conf)).getOrCreate()


def _start(engine: Engine, small: bool, scratch: Path) -> SparkSession:
    check_java()
    jars = delta_jars(engine)
    local = engine.master.startswith("local")
    # Two cores do more under the throughput collector; the quick compiler alone suits short runs.
    java = "-XX:+UseParallelGC -XX:MetaspaceSize=512m -XX:InitialRAMPercentage=4"
    # Spark itself tests for null and keeps within bounds when it reads or writes an Arrow value.
    java += " -Darrow.enable_null_check_for_get=false -Darrow.enable_unsafe_memory_access=true"
    java += " -XX:+UseTransparentHugePages" if sys.platform == "linux" else ""
    java += " -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m" if small else ""
    conf = {
        **_DEFAULTS,
        **(_LOCAL if local else {"spark.jars": ",".join(jar.as_uri() for jar in jars)}),
        **(_SMALL if small and local else {}),
        **({"spark.sql.shuffle.partitions": str(_cores() * (1 if small else 8))} if local else {}),
        **_DELTA,
        "spark.master": engine.master,
        "spark.driver.memory": engine.memory,
        "spark.driver.extraClassPath": os.pathsep.join(map(str, jars)),
        "spark.driver.defaultJavaOptions": java,
        **engine.conf,
    }
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    if local:
        os.environ.setdefault("SPARK_LOCAL_IP", "127.0.0.1")
    log = Path(os.environ.get("PDSPARK_SPARK_LOG") or scratch / "spark.log")
    try:
        with _children_write_to(log):
            return _build(conf)
    except Exception as error:
        printed = "\n".join(log.read_text(errors="replace").splitlines()[-6:])
        raise PdsparkError(
            f"Spark did not start: {str(error).splitlines()[0]}\n{printed}\n"
            f"Check the config's spark section. {JAVA_CURE}"
        ) from None


@contextmanager
def _children_write_to(log: Path) -> Iterator[None]:
    """The JVM inherits these descriptors for good, so its chatter never reaches the terminal."""
    sys.stdout.flush()
    sys.stderr.flush()
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with log.open("ab") as file:
        try:
            for descriptor in saved:
                os.dup2(file.fileno(), descriptor)
            yield
        finally:
            for descriptor, copy in saved.items():
                os.dup2(copy, descriptor)
                os.close(copy)


def _join_submitted(engine: Engine) -> SparkSession:
    """Under spark-submit the JVM runs already. Its settings win, and Delta is added if it is absent."""
    from pyspark import SparkConf, SparkContext

    SparkContext._ensure_initialized()
    jvm, given = SparkContext._jvm, dict(SparkConf().getAll())
    assert jvm is not None
    defaults = {**_DEFAULTS, **_DELTA, "spark.log.level": "ERROR", **engine.conf}
    if given.get("spark.master", "").startswith("local"):
        defaults.setdefault("spark.sql.shuffle.partitions", str(_cores() * 4))
    conf = {key: value for key, value in defaults.items() if key not in given}
    loader = jvm.java.lang.Thread.currentThread().getContextClassLoader()
    if loader.getResource("io/delta/sql/DeltaSparkSessionExtension.class") is None:
        jars = [jar.as_uri() for jar in delta_jars(engine)]
        for jar in jars:
            loader.addURL(jvm.java.net.URL(jar))
        conf["spark.jars"] = ",".join(filter(None, [given.get("spark.jars"), *jars]))
    return _build(conf)
