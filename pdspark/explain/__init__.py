"""Explanations of PD models."""
