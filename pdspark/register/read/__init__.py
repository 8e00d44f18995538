"""Reads files and tables as people save them, into typed columns with a reason beside each bad row."""

from pdspark.register.read.columns import Kind
from pdspark.register.read.opened import OpenSource, open_source

__all__ = ["Kind", "OpenSource", "open_source"]
