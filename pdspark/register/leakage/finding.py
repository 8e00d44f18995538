"""One warning, and the hash sample that the checks share."""

from __future__ import annotations

from typing import NamedTuple

from pyspark.sql import Column
from pyspark.sql import functions as F

from pdspark.store.tables.leakage import LEAKAGE

SCHEMA = ", ".join(f"`{column.name}` {column.type}" for column in LEAKAGE.columns)
_TICKETS = 1 << 40


class Finding(NamedTuple):
    """A row of the table leakage."""

    check: str
    subject: str
    figure: float | None
    threshold: float | None
    evidence: str
    cure: str


def named(name: str) -> Column:
    return F.col("`" + name.replace("`", "``") + "`")


def drawn(share: Column | float, *key: Column | str) -> Column:
    """True for this share of keys. The salt keeps the draw independent of the split's own hash."""
    return F.pmod(F.xxhash64(F.lit("leakage"), *key), F.lit(_TICKETS)) < share * float(_TICKETS)
