"""What `approve` keeps of the study, whose own tables the next `run` overwrites."""

from pdspark.store.schema import Column, Table

APPROVAL_EVIDENCE = Table(
    "approval_evidence",
    "The study's results as they stood at each approval, for the model documents. Keeps history",
    ("run_id", "bank_id", "source"),
    (
        Column("bank_id", "string", "The bank, '(pooled)', or null for what holds for the whole study"),
        Column("source", "string", "The study's table; or settings for its config, or unreached_grades"),
        Column("content", "string", "The rows that were kept, as a JSON object with a list for each column"),
    ),
)
