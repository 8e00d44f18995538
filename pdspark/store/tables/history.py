"""Tables that describe a repayment or rating history."""

from pdspark.store.schema import Column, Table

VINTAGE_CURVES = Table(
    "vintage_curves",
    "Cumulative bad shares by cohort and, with a vintage score, the decay curve behind it",
    ("curve", "cohort", "month"),
    (
        Column("curve", "string", "cohort: share ever in a bad state; decay: share in the risk status"),
        Column("cohort", "date", "End of the borrowers' first month; for decay, of the history's first"),
        Column("month", "int", "Months since the cohort's month: months on book"),
        Column("obligors", "long", "Borrowers in the cohort; for decay, those with a row in the month"),
        Column("bad_obligors", "long", "Of these, bad by this month; for decay, in the risk status"),
        Column("share", "double", "bad_obligors / obligors"),
        Column("fitted", "double", "For decay: a * exp(-b * month) + c"),
        Column("a", "double", "For decay: the part of the share that fades"),
        Column("b", "double", "For decay: the rate at which it fades, a month"),
        Column("c", "double", "For decay: the share that remains"),
    ),
)

ROLL_RATES = Table(
    "roll_rates",
    "How borrowers move between statuses from one period of the history to the next",
    ("from_status", "to_status"),
    (
        Column("from_status", "string", "The status, or band of days past due, in one period"),
        Column("to_status", "string", "The status in the next period"),
        Column("from_order", "int", "The place of from_status in a matrix, from 1; bad statuses come last"),
        Column("to_order", "int", "The place of to_status in the same order"),
        Column("months", "int", "The length of a period: the history's commonest step, in months"),
        Column("transitions", "long", "How often the move was seen"),
        Column("roll_rate", "double", "The move's share of all moves out of from_status"),
    ),
)
