"""Leaks that show only when a borrower's rows are seen together."""

from __future__ import annotations

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pdspark.config.leakage import Leakage
from pdspark.register.leakage.finding import Finding, drawn

_ROWS = 1_000_000
_MIN_DEFAULTERS = 10


def borrower_leaks(
    labelled: DataFrame, rows: int, leakage: Leakage, *, check_split: bool, check_label: bool
) -> list[Finding]:
    """Borrowers on both sides of the split, and labels that never change, in one action."""
    share = min(1.0, _ROWS / rows)
    obligors = (
        labelled.where(drawn(share, "obligor_id"))
        .groupBy("obligor_id")
        .agg(
            F.count_if(F.col("sample") == "test").alias("test"),
            F.bool_or(F.col("sample") == "train").alias("trained"),
            ((F.min("as_of") < F.max("as_of")) & (F.max("default_flag") == 1)).alias("defaulter"),
            (F.min("default_flag") == 1).alias("always"),
        )
    )
    counts = obligors.agg(
        F.coalesce(F.sum("test"), F.lit(0)).alias("test"),
        F.coalesce(F.sum(F.when(F.col("trained"), F.col("test"))), F.lit(0)).alias("shared"),
        F.count_if("defaulter").alias("defaulters"),
        F.count_if(F.col("defaulter") & F.col("always")).alias("always"),
    ).collect()[0]
    among = "" if share == 1 else f" in a sample of {share:.1%} of borrowers"
    findings = []
    if check_split and (figure := counts.shared / max(counts.test, 1)) >= leakage.overlap_share:
        evidence = (
            f"{counts.shared:,} of {counts.test:,} test rows{among} belong to a borrower who is in "
            "training too, and the test period does not follow the training period."
        )
        cure = "Split by date with split.test_from, or use split.test_share with group_by: borrower."
        findings.append(Finding("shared_borrowers", "split", figure, leakage.overlap_share, evidence, cure))
    figure = counts.always / max(counts.defaulters, 1)
    if check_label and counts.defaulters >= _MIN_DEFAULTERS and figure >= leakage.constant_share:
        evidence = (
            f"{counts.always:,} of {counts.defaulters:,} defaulters seen in several periods{among} are bad "
            "in every one: the label tells a borrower's fate, not a default within a horizon."
        )
        cure = "Give the default dates under label.events, with label.horizon_months."
        findings.append(Finding("constant_label", "label", figure, leakage.constant_share, evidence, cure))
    return findings
