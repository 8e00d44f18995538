"""Internal. The HTML report, made from the result tables alone."""

from pdspark.report.render import render_report
from pdspark.report.results import TABLES

__all__ = ["TABLES", "render_report"]
