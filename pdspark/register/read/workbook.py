"""The cells of one worksheet, as the person who saved it saw them."""

from __future__ import annotations

import io
import re
import warnings
from typing import Any

from pdspark.config.base import name_key
from pdspark.config.source import Source
from pdspark.errors import PdsparkError

_UNCOMPUTED = re.compile(rb'<c r="(\w+)"(?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
_MERGED = re.compile(rb'<mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')


def sheet_rows(data: bytes, source: Source) -> list[list[Any]]:
    from openpyxl import load_workbook
    from openpyxl.utils import range_boundaries

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions, which hold no values
        sheet = _choose(
            load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets, source.sheet
        )
        rows = [_values(row, source.limits.columns) for row in sheet.iter_rows()]
    # openpyxl's streaming mode shows neither formulas beside their values nor merged cells.
    with sheet._get_source() as part:
        xml = part.read()
    if formula := _UNCOMPUTED.search(xml):
        raise PdsparkError(
            f"the formula in {formula[1].decode()} has no stored result. Open the workbook and save it again."
        )
    width = max(map(len, rows), default=0)
    for row in rows:
        row.extend([None] * (width - len(row)))
    for merged in _MERGED.findall(xml):
        left, top, _, bottom = range_boundaries(merged.decode())
        for row in rows[top:bottom] if left <= width else []:
            row[left - 1] = rows[top - 1][left - 1]
    return rows


def _choose(sheets: list[Any], wanted: str | None) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # some programs record a wrong size, which would cut the table short
    if wanted is not None:
        chosen = [sheet for sheet in sheets if name_key(sheet.title) == name_key(wanted)]
    else:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        # Notes fill one column; a table fills more.
        tables = [sheet for sheet in visible if _rows_with(sheet, 2) > 1]
        chosen = tables or [sheet for sheet in visible if _rows_with(sheet, 1)] or visible[:1]
    if len(chosen) != 1:
        raise PdsparkError(
            f"it has the sheets {', '.join(repr(s.title) for s in sheets)}. Name one in `sheet`."
        )
    return chosen[0]


def _rows_with(sheet: Any, cells: int) -> int:
    rows = sheet.iter_rows(max_row=50, values_only=True)
    return sum(sum(cell is not None for cell in row) >= cells for row in rows)


def _values(cells: Any, most_columns: int) -> list[Any]:
    values = [_shown(cell) for cell in cells]
    while values and values[-1] is None:
        values.pop()
    if len(values) > most_columns:
        raise PdsparkError(f"it has {len(values):,} columns; `limits.columns` allows {most_columns:,}.")
    return values


def _shown(cell: Any) -> Any:
    """An id such as 007 is stored as 7 with the format 000."""
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(cell.value).zfill(len(cell.number_format))
    return cell.value
