"""Internal. The stages of a study: each reads tables, calls, and writes tables."""
