"""PD models."""
