"""Internal. A synthetic credit register with a known true PD."""

from pdspark.simulate.register import simulate

__all__ = ["simulate"]
