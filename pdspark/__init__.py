"""Credit rating systems on Spark and Delta. docs/python-api.md lists the public names."""

__version__ = "1.0.0"
