"""Marks the rows to leave out, with the rule and the reason. Nothing is dropped unmarked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as F

from pdspark.config.register import Duplicates

MARKS = ("_rule", "_reason", "_record")
UNREADABLE, INVALID, CONFLICT = "unreadable_value", "invalid_value", "conflict"


@dataclass(frozen=True)
class Rule:
    name: str
    broken: Column
    reason: Column | str


def with_marks(typed: DataFrame) -> DataFrame:
    """Turns the reader's problems into the first marks."""
    bad = F.col("_problem").isNotNull()
    return typed.select(
        *(name for name in typed.columns if name not in ("_problem", "_record")),
        F.when(bad, F.lit(UNREADABLE)).alias("_rule"),
        F.col("_problem").alias("_reason"),
        F.when(bad, F.col("_record")).alias("_record"),
    )


def unmarked(frame: DataFrame) -> DataFrame:
    return frame.withColumns({mark: F.lit(None).cast("string") for mark in MARKS})


def mark(frame: DataFrame, rules: Sequence[Rule]) -> DataFrame:
    """A row takes the first rule that it breaks, unless it is marked already."""
    if not rules:
        return frame
    names = [F.when(rule.broken, F.lit(rule.name)) for rule in rules]
    reasons = [F.when(rule.broken, F.lit(rule.reason)) for rule in rules]
    return frame.withColumns(
        {"_rule": F.coalesce("_rule", *names), "_reason": F.coalesce("_reason", *reasons)}
    )


def kept(marked: DataFrame) -> DataFrame:
    return marked.where(F.col("_rule").isNull()).drop(*MARKS)


def rejected(marked: DataFrame, source: str, shown: Sequence[str] | None = None) -> DataFrame:
    """The marked rows, in the shape of `rejected_rows`."""
    columns = marked.columns
    values = [name for name in (shown or columns) if not name.startswith("_")]
    day = next((name for name in ("as_of", "_date", "event_date") if name in columns), None)
    return marked.where(F.col("_rule").isNotNull()).select(
        F.lit(source).alias("source"),
        F.col("_rule").alias("rule"),
        F.col("_reason").alias("reason"),
        *(
            (F.col(key) if key in columns else F.lit(None)).cast("string").alias(key)
            for key in ("bank_id", "obligor_id")
        ),
        (F.col(day) if day else F.lit(None)).cast("date").alias("row_date"),
        F.coalesce("_record", F.to_json(F.struct(*values))).alias("record"),
    )


def settle_duplicates(
    frame: DataFrame, keys: Sequence[str], used: Sequence[str], rule: Duplicates, others: Sequence[str] = ()
) -> DataFrame:
    """Leaves one unmarked row per key.

    Rows are the same when the `used` columns are. Under `sum`, the `others` must be too: two facilities
    of one size differ only in a column that the study may not read.
    """
    by = [F.col(key) for key in keys]
    sound = F.col("_rule").isNull()
    compared = [*used, *others] if rule.sum else list(used)
    content = digest(compared)
    # Marked rows sort last, so that they neither hide nor conflict with sound ones.
    newest = [F.col(rule.latest).desc_nulls_last()] if rule.latest else []
    order = Window.partitionBy(*by).orderBy(sound.desc(), *newest, F.col("_content"))
    whole = order.rowsBetween(Window.unboundedPreceding, Window.unboundedFollowing)
    frame = frame.withColumn("_content", content)
    facts = {
        "_place": F.row_number().over(order),
        "_copy": F.lag("_content").over(order).eqNullSafe(F.col("_content")),
    }
    if rule.latest:
        # A newest row that is faulty must not bring back the one that it replaced.
        counts = sound | F.col("_rule").isin(INVALID, UNREADABLE)
        facts["_current"] = F.col(rule.latest).eqNullSafe(
            F.max(F.when(counts, F.col(rule.latest))).over(whole)
        )
    frame = frame.withColumns(facts)
    contends = sound & F.col("_current") if rule.latest else sound
    agreed = digest([name for name in used if name not in rule.sum]) if rule.sum else F.col("_content")
    facts = {
        "_clash": F.min(F.when(contends, agreed)).over(whole) != F.max(F.when(contends, agreed)).over(whole)
    }
    for name in rule.sum:
        total = F.sum(F.when(sound & ~F.col("_copy"), F.col(name))).over(whole)
        facts[name] = F.when(F.col("_place") == 1, total).otherwise(F.col(name))
    rules = [
        Rule("duplicate", F.col("_copy"), "repeats another row"),
        Rule(CONFLICT, F.col("_clash"), "differs from another row with the same key"),
    ]
    if rule.latest:
        rules.append(Rule("superseded", ~F.col("_current"), f"another row has a later {rule.latest}"))
    if rule.sum:
        rules.append(
            Rule("summed", F.col("_place") > 1, f"{', '.join(rule.sum)} added to the row that is kept")
        )
    return mark(frame.withColumns(facts), rules).drop("_content", "_place", "_copy", "_current", "_clash")


def digest(names: Sequence[str]) -> Column:
    """Spark's hash skips nulls, so (1, null) and (null, 1) would be alike without the flags."""
    return F.xxhash64(F.lit(0), *(part for name in names for part in (F.col(name), F.col(name).isNull())))
