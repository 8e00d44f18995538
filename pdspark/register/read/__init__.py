"""Internal. Reads files and tables as people save them: typed columns, and a reason for each bad row."""

from pdspark.register.read.columns import Kind
from pdspark.register.read.opened import OpenSource, open_source

__all__ = ["Kind", "OpenSource", "open_source"]
