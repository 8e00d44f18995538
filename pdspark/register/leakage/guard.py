"""Runs the checks that apply to a study and gathers their findings."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pdspark.config.base import name_key
from pdspark.config.leakage import Leakage
from pdspark.errors import PdsparkError
from pdspark.register.leakage.borrowers import borrower_leaks
from pdspark.register.leakage.finding import SCHEMA, Finding
from pdspark.register.leakage.lineage import label_sources
from pdspark.register.leakage.profiles import profile_hash, shared_profiles
from pdspark.register.leakage.single_features import feature_leaks

_MIN_REPEATED = 3


def find_leaks(
    panel: DataFrame,
    *,
    numeric: Sequence[str],
    categorical: Sequence[str],
    leakage: Leakage,
    random_split: bool,
    label_from_column: bool,
    label_built: Collection[str],
    derived: Mapping[str, str],
    label_column: str | None,
    unlagged_joins: Sequence[str],
    repeated_accounts: Mapping[str, tuple[int, int]],
) -> DataFrame:
    """The rows of the table leakage, already computed by at most three actions on the panel.

    `numeric` includes derived features; `derived` holds every SQL-defined column, feature or not.
    `random_split` is false only for a split by date; a split by column is examined unless its test rows
    all follow its training rows. `repeated_accounts` gives, per join, the failures that follow repeated
    accounts and all failures. With `leakage.fail`, any finding raises PdsparkError.
    """
    findings: list[Finding] = []
    if leakage.enabled:
        built = label_sources(
            [*numeric, *categorical], label_built=label_built, derived=derived, label_column=label_column
        )
        findings += [_built_from_label(name, source) for name, source in built.items()]
        findings += _join_leaks(unlagged_joins, repeated_accounts, leakage.repeated_share)
        undated_label = label_from_column or bool(label_built)
        findings += _data_leaks(panel, numeric, categorical, built, leakage, random_split, undated_label)
    ignored = {name_key(subject) for subject in leakage.ignore}
    by_key = {f[:2]: f for f in findings if name_key(f.subject) not in ignored}
    findings = [by_key[key] for key in sorted(by_key)]
    if findings and leakage.fail:
        lines = "".join(f"\n  - {finding.evidence} {finding.cure}" for finding in findings)
        raise PdsparkError(f"leakage.fail is set, and the leakage guard found:{lines}")
    return _as_frame(panel, findings)


def _as_frame(panel: DataFrame, findings: Sequence[Finding]) -> DataFrame:
    """Literals, since on classic Spark createDataFrame would start a Python worker for every use."""
    row_type = f"struct<{SCHEMA}>"
    rows = [F.struct(*map(F.lit, finding)).cast(row_type) for finding in findings]
    array = F.array(*rows).cast(f"array<{row_type}>")
    return panel.sparkSession.range(1, numPartitions=1).select(F.inline(array))


def _data_leaks(
    panel: DataFrame,
    numeric: Sequence[str],
    categorical: Sequence[str],
    built: Collection[str],
    leakage: Leakage,
    random_split: bool,
    undated_label: bool,
) -> list[Finding]:
    labelled = panel.where(F.col("default_flag").isNotNull())
    profile = [name for name in (*numeric, *categorical) if name not in built] if random_split else []
    test, train = F.col("sample") == "test", F.col("sample") == "train"
    size = labelled.agg(
        F.count("*").alias("rows"),
        F.count_if(F.col("default_flag") == 1).alias("defaults"),
        F.count_if(test).alias("test"),
        (F.min("as_of") < F.max("as_of")).alias("dated"),
        (F.min(F.when(test, F.col("as_of"))) <= F.max(F.when(train, F.col("as_of")))).alias("mixed"),
        (F.approx_count_distinct(profile_hash(profile)) if profile else F.lit(0)).alias("profiles"),
    ).collect()[0]
    check_split, check_label = bool(random_split and size.mixed), bool(undated_label and size.dated)

    sampled = []
    if (numeric or categorical) and 0 < size.defaults < size.rows:
        others = size.rows - size.defaults
        sampled.append(feature_leaks(labelled, numeric, categorical, size.defaults, others, leakage))
    if check_split and profile:
        sampled.append(shared_profiles(labelled, profile, size.profiles, size.test, leakage.overlap_share))
    findings = (
        [Finding(*row) for row in reduce(lambda a, b: a.union(b), sampled).collect()] if sampled else []
    )
    if check_split or check_label:
        findings += borrower_leaks(
            labelled, size.rows, leakage, check_split=check_split, check_label=check_label
        )
    return findings


def _built_from_label(name: str, source: str) -> Finding:
    evidence = (
        f"{name} is the label, or is built from the rows that define it."
        if name_key(name) == name_key(source)
        else f"{name} is derived from {source}, which is the label or is built from the rows that define it."
    )
    cure = "Remove it from features; use only what is known before the label's window opens."
    return Finding("built_from_label", name, None, None, evidence, cure)


def _join_leaks(
    unlagged: Sequence[str], repeated_accounts: Mapping[str, tuple[int, int]], threshold: float
) -> list[Finding]:
    findings = []
    for title in unlagged:
        evidence = f"{title} is joined as if each row were known on its own date; accounts come months later."
        cure = "Set lag_months on the join to the delay of publication, such as 6 for annual accounts."
        findings.append(Finding("no_publication_lag", title, None, None, evidence, cure))
    for title, (repeated, failures) in repeated_accounts.items():
        if repeated >= _MIN_REPEATED and (figure := repeated / failures) >= threshold:
            evidence = (
                f"In {title}, {repeated:,} of {failures:,} failures follow accounts that repeat the previous "
                "ones, so an unchanged figure announces the failure."
            )
            cure = "Set repair_repeated: true on the join, or remove the repeated accounts at source."
            findings.append(Finding("repeated_accounts", title, figure, threshold, evidence, cure))
    return findings
