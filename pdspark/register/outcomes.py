"""Default events or labels, from whichever source the label names."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import date

import pandas as pd
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pdspark.config.register import Label
from pdspark.errors import PdsparkError
from pdspark.register.cleaning import kept, with_marks
from pdspark.register.history import read_history
from pdspark.register.months import months_later
from pdspark.register.read import open_source
from pdspark.register.sources import Input, read_events


@dataclass
class Outcomes:
    """Empty where the label is a column of the observations."""

    input: Input | None = None
    id_column: str | None = None
    events: DataFrame | None = None
    labels: DataFrame | None = None
    built: tuple[str, ...] = ()
    observed_until: date | None = None
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def _take_as_observed(read: Input, last: date | None) -> None:
    if last is not None and last > months_later(date.today(), 12):
        raise PdsparkError(
            f"{read.source.title} holds the date {last}, so its end cannot be told. Set observed_until."
        )
    read.warnings.append(
        f"Defaults are taken as known until the last date of the {read.name}, {last}. Set observed_until."
    )


def read_outcomes(spark: SparkSession, label: Label, studying: bool = True) -> Outcomes:
    """Outside a study, only dated defaults are read: they tell who is in default."""
    if label.events is not None:
        read = read_events(open_source(spark, label.events, "label.events"), label.events)
        events, until = kept(read.marked).select("obligor_id", "event_date"), label.events.observed_until
        if until is None:
            until = events.agg(F.max("event_date")).collect()[0][0]
            if until is None and studying:
                raise PdsparkError(f"{read.source.title} holds no usable event. Check label.events.")
            _take_as_observed(read, until)
        return Outcomes(read, label.events.id, events, observed_until=until or date(1900, 1, 1))
    if label.history is None or not (studying or label.dated):
        return Outcomes()
    history = read_history(spark, label.history)
    rows = with_marks(history.rows)
    read = Input(
        "history", history.source, rows, rows, label.history.max_bad_share, notes=list(history.notes)
    )
    if label.dated and label.history.observed_until is None:
        _take_as_observed(read, history.observed_until)
    return Outcomes(
        read,
        label.history.id,
        history.events,
        history.labels,
        history.label_built_columns,
        history.observed_until,
        history.tables,
    )
