"""Every table, declared once. Each module here holds the tables of one subject."""

from __future__ import annotations

import pkgutil
from functools import cache
from importlib import import_module

from pdspark.store.schema import Table


@cache
def all_tables() -> dict[str, Table]:
    """The declared tables by name."""
    modules = [import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    return {t.name: t for module in modules for t in vars(module).values() if isinstance(t, Table)}
