"""Risk weights and capital."""
