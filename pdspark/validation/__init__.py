"""Metrics and statistical tests."""

from pdspark.validation.comparison import compare_auc
from pdspark.validation.measures import auc, metrics

__all__ = ["auc", "compare_auc", "metrics"]
