"""The French study's tables and findings, taken again on these data."""

from pdspark.validation.french.figures import beside_the_study

__all__ = ["beside_the_study"]
