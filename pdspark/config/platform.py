"""Where pdspark is running."""

import os


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ


def on_serverless() -> bool:
    return os.environ.get("DATABRICKS_RUNTIME_VERSION", "").startswith("client.")


def is_submitted() -> bool:
    """Whether spark-submit started this process, and so Java runs already."""
    return "PYSPARK_GATEWAY_PORT" in os.environ
