"""The leakage guard's table."""

from pdspark.store.schema import Column, Table

LEAKAGE = Table(
    "leakage",
    "Warnings that the study's accuracy may rest on information a lender would not have; empty if none",
    ("check", "subject"),
    (
        Column(
            "check",
            "string",
            "feature_gives_label, built_from_label, shared_borrowers, shared_profiles, repeated_accounts, "
            "constant_label or no_publication_lag",
        ),
        Column("subject", "string", "The feature or joined source concerned, or 'split' or 'label'"),
        Column("figure", "double", "The AUC or share measured; null where the config alone shows the leak"),
        Column("threshold", "double", "The figure from which the guard warns"),
        Column("evidence", "string", "What was found"),
        Column("cure", "string", "What to change"),
    ),
)
