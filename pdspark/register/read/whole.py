"""Files that Spark cannot split. One task turns each into records, through pandas or openpyxl."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from pdspark.config.source import Source
from pdspark.errors import PdsparkError
from pdspark.register.read.decoding import detect_encoding
from pdspark.register.read.workbook import sheet_rows

PACKINGS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh[1-9]1AY&SY", bz2.open),
    ".xz": (rb"\xfd7zXZ", lzma.open),
}
_SIGNATURES = {
    "parquet": rb"PAR1[\x15\x00-\x1f]",
    "orc": rb"ORC[\x00-\x08\x0a-\x1f]",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "sas": rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB",
    "stata": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00",
    "an old or encrypted Excel workbook": rb"\xd0\xcf\x11\xe0",
    "JSON": rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:',
    "XML or HTML": rb"(?i)\s*<(\?xml|!doctype|html|table)",
    "a PDF": rb"%PDF-",
}


def packing_of(head: bytes) -> str | None:
    return next((suffix for suffix, (magic, _) in PACKINGS.items() if re.match(magic, head)), None)


def format_of(head: bytes) -> str:
    found = next((name for name, magic in _SIGNATURES.items() if re.match(magic, head)), "csv")
    if found not in ("csv", "parquet", "orc", "zip", "sas", "stata"):
        raise PdsparkError(f"it is {found}. Save it as CSV, xlsx or Parquet.")
    return found


def check_size(size: int, source: Source) -> None:
    if size > source.limits.unpacked_mb * 2**20:
        raise PdsparkError(
            f"one task must read it whole, and it unpacks to more than {source.limits.unpacked_mb} MB. "
            "Save it as Parquet or UTF-8 CSV, which have no limit, or raise `limits.unpacked_mb`."
        )


def unpack(data: bytes, source: Source) -> tuple[bytes, str]:
    """The file inside any gzip or zip, and its format."""
    for _ in range(3):
        check_size(len(data), source)
        if packing := packing_of(data):
            data = PACKINGS[packing][1](io.BytesIO(data)).read(source.limits.unpacked_mb * 2**20 + 1)
        elif format_of(data[:1000]) != "zip":
            return data, source.format or format_of(data[:1000])
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            check_size(sum(member.file_size for member in archive.infolist()), source)
            if "xl/workbook.xml" in archive.namelist():
                return data, "xlsx"
            data = archive.read(_member(archive.namelist(), source.sheet))
    raise PdsparkError("it is an archive of archives. Unpack it first.")


def _member(names: list[str], wanted: str | None) -> str:
    files = [name for name in names if not re.search(r"(^|/)(\.|__MACOSX)|/$", name)]
    tables = [name for name in files if not re.search(r"(?i)readme|licen[cs]e|\.(pdf|md|docx?)$", name)]
    chosen = [name for name in files if wanted in (name, name.rsplit("/")[-1])] or tables
    if len(chosen) != 1:
        raise PdsparkError(
            f"it holds {', '.join(files[:10]) or 'no file'}. Name one file in `sheet`, or unpack it."
        )
    return chosen[0]


def grid_records(data: bytes, format: str, source: Source) -> list[str]:
    """The cells of a workbook or data set as lines of CSV, so that they pass the checks that text does."""
    rows: Iterable[Iterable[Any]]
    if format == "xlsx":
        rows = sheet_rows(data, source)
    elif format not in ("sas", "stata"):
        raise PdsparkError(f"it is {format} inside an archive, or among text files. Unpack it on its own.")
    else:
        frame = {"sas": _read_sas, "stata": _read_stata}[format](data, source)
        # Arrays, unlike `itertuples`, keep a single-precision 0.1 from becoming 0.10000000149.
        rows = [frame.columns, *zip(*(column.array for _, column in frame.items()), strict=True)]
    return [",".join(_field(cell, source.decimal or ".") for cell in row) for row in rows]


def _field(cell: Any, decimal: str) -> str:
    if isinstance(cell, str):
        text = cell.replace("\r\n", "\n")
    elif pd.isna(cell) is True:
        return ""
    elif isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    elif isinstance(cell, date):
        return cell.isoformat()[:10]
    else:
        text = str(cell).removesuffix(".0").replace(".", decimal)
    return '"' + text.replace('"', '""') + '"' if re.search('[",\n]', text) else text


def _read_sas(data: bytes, source: Source) -> pd.DataFrame:
    transport = data.startswith(b"HEADER")
    encoding = source.encoding or (None if transport else "infer")
    frame = pd.read_sas(io.BytesIO(data), format="xport" if transport else "sas7bdat", encoding=encoding)
    for name, column in frame.items():
        if transport and column.dtype == float:
            # pandas reads the transport format's zero as 16 ** -65.
            frame[name] = column.mask(column.abs() == 16.0**-65, 0.0)
        elif encoding is None:
            frame[name] = column.str.decode(detect_encoding(b"\n".join(column), None), "replace")
    return frame


def _read_stata(data: bytes, source: Source) -> pd.DataFrame:
    with pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as reader:
        frame = reader.read()
        # pandas gives a monthly, quarterly or yearly date its first day, and tells the format only here.
        for name, shown in zip(frame.columns, reader._fmtlist, strict=True):
            if months := {"%tm": 1, "%tq": 3, "%th": 6, "%ty": 12}.get(shown[:3]):
                frame[name] = pd.to_datetime(frame[name]) + pd.offsets.MonthEnd(months)
    return frame
