"""Keeps users' text from being read as SQL or as a glob."""

import re
from collections.abc import Iterable


def literal(text: str) -> str:
    """A Spark SQL string. `$` is escaped too, since Spark expands ${...} even between quotes."""
    return "'" + re.sub(r"[\x00-\x1f'\\$]", lambda found: f"\\u{ord(found[0]):04x}", text) + "'"


def literals(texts: Iterable[str]) -> str:
    return "(" + ", ".join(map(literal, sorted(texts))) + ")"


def identifier(name: str) -> str:
    return "`" + name.replace("`", "``") + "`"


def exact_path(path: str) -> str:
    """Spark reads every path as a glob; this one matches only itself."""
    return re.sub(r"[\\\[\]{}*?]", r"\\\g<0>", path)
