"""Rating scales and grade PDs."""

from pdspark.rating.build import build_system, count_scores
from pdspark.rating.calibration import pluto_tasche
from pdspark.rating.system import RatingSystem

__all__ = ["RatingSystem", "build_system", "count_scores", "pluto_tasche"]
