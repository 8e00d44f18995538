"""Credit rating systems on Spark and Delta. docs/reference/python-api.md lists the public names."""

from typing import TYPE_CHECKING, Any

from pdspark.config import families as _families
from pdspark.errors import PdsparkError

if TYPE_CHECKING:
    from pdspark.api import (
        apply,
        approvals,
        approve,
        check,
        close,
        demo,
        disclose,
        document,
        estimate_losses,
        explain_models,
        explain_obligor,
        export_pmml,
        export_sql,
        init,
        jars,
        load,
        prepare,
        provision,
        rate,
        reopen,
        run,
        sample_size,
        score,
        session,
        simulate_register,
        sql,
        stress,
        train,
        vacuum,
        validate,
        variables,
        write_report,
    )

__version__ = "2.0.0"
__all__ = [
    "PdsparkError",
    "apply",
    "approvals",
    "approve",
    "check",
    "close",
    "demo",
    "disclose",
    "document",
    "estimate_losses",
    "explain_models",
    "explain_obligor",
    "export_pmml",
    "export_sql",
    "init",
    "jars",
    "load",
    "prepare",
    "provision",
    "rate",
    "reopen",
    "run",
    "sample_size",
    "score",
    "session",
    "simulate_register",
    "sql",
    "stress",
    "train",
    "vacuum",
    "validate",
    "variables",
    "write_report",
]


def _registry() -> _families.Registry:
    from pdspark.models import registry

    return registry


_families.provide(_registry)


def __getattr__(name: str) -> Any:
    """Returns a public function, importing `api` only then, so that `--help` and workers start fast."""
    if name not in __all__:
        raise AttributeError(f"module 'pdspark' has no attribute {name!r}")
    from pdspark import api

    return getattr(api, name)


def __dir__() -> list[str]:
    """Lists the functions too, so that a notebook completes their names."""
    return sorted({*globals(), *__all__})
