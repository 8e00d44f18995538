"""A synthetic register with a known true PD. Internal."""
