"""Risk weights and capital under the CRR, CRR3 and Basel III."""

from pdspark.capital.irb import risk_weight

__all__ = ["risk_weight"]
