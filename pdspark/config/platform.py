"""Where pdspark is running."""

import os


def on_databricks() -> bool:
    return "DATABRICKS_RUNTIME_VERSION" in os.environ
