"""Spark's parent of the Python workers, with the slow imports made once, before it forks them."""

from contextlib import suppress
from importlib import import_module

from pyspark.daemon import manager

if __name__ == "__main__":
    for library in ("pandas", "pyarrow.compute", "scipy.special", "lightgbm"):
        with suppress(Exception):  # The task that needs it will report the error.
            import_module(library)
    manager()
