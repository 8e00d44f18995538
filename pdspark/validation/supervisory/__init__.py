"""Internal. The supervisor's tests of a rating system, their verdicts, and the choice of a champion."""

from pdspark.validation.supervisory.champion import choose_champion
from pdspark.validation.supervisory.statistics import psi
from pdspark.validation.supervisory.tables import selection_compliance, supervise

__all__ = ["choose_champion", "psi", "selection_compliance", "supervise"]
