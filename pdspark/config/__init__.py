"""Internal. The config: typed, frozen and checked before Spark starts. Imports nothing heavy."""
