"""Tables as an Excel workbook, in which numbers are numbers and text is never a formula."""

import datetime as dt
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import pandas as pd

from bt_robust.errors import LimitError
from bt_robust.report.formatting import FORMATS, printable
from bt_robust.serialization import plain

CREATOR = "bt-robust"
MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_575, 16_384, 32_767
"""Excel's limits."""

_NUMBER_FORMATS = {"{:,.2f}": "#,##0.00", "{:.1%}": "0.00%", "{:.2%}": "0.00%", "{:.2f}": "0.000"}


def as_workbook(about: list[str], tables: dict[str, pd.DataFrame]) -> bytes:
    """A first sheet of the lines in ``about``, and then a sheet for each table."""
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    for name, table in tables.items():
        if len(table) > MOST_ROWS or table.shape[1] > MOST_COLUMNS:
            raise LimitError(f"the table {name} is too large for a worksheet; use --csv")
    book, bold = Workbook(write_only=True), Font(bold=True)
    book.properties.creator = CREATOR
    sheet = book.create_sheet("about")
    sheet.column_dimensions["A"].width = 120
    for at, line in enumerate(about):
        cell = _cell(sheet, line)
        cell.alignment, cell.font = Alignment(wrap_text=True), Font(bold=not at)
        sheet.append([cell])
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "B2"
        headings = [_cell(sheet, str(plain(heading))) for heading in table.columns]
        for at, cell in enumerate(headings):
            cell.font = bold
            texts = [each for each in table.iloc[:50, at] if isinstance(each, str)]
            longest = max(map(len, [cell.value, *texts]))
            sheet.column_dimensions[get_column_letter(at + 1)].width = min(max(longest + 2, 15), 50)
        sheet.append(headings)
        forms = [_NUMBER_FORMATS.get(FORMATS.get(heading, "")) for heading in table.columns]
        for row in table.astype(object).to_numpy():
            sheet.append([_cell(sheet, *each) for each in zip(row, forms, strict=True)])
    book.save(content := io.BytesIO())
    return content.getvalue()


def _cell(sheet: Any, value: Any, number_format: str | None = None) -> Any:
    from openpyxl.cell import WriteOnlyCell

    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, dt.date) and value.year >= 1900:  # Excel has no earlier dates
        return dt.date(value.year, value.month, value.day)
    value = plain(value)
    if isinstance(value, dict | list):
        value = json.dumps(value, ensure_ascii=False)
    if isinstance(value, str):
        text = printable(value)
        if len(text) > MOST_CHARACTERS:
            text = f"{text[: MOST_CHARACTERS - 40]}... (cut short: --csv has it all)"
        cell = WriteOnlyCell(sheet, text)
        cell.data_type, cell.quotePrefix = "s", True  # it stays text when edited, too
        return cell
    if value is None or number_format is None:
        return value
    cell = WriteOnlyCell(sheet, value)
    cell.number_format = number_format
    return cell


def is_ours(path: Path) -> bool:
    """Whether :func:`as_workbook` made this file."""
    try:
        with zipfile.ZipFile(path) as book:
            return f">{CREATOR}</dc:creator>".encode() in book.read("docProps/core.xml")
    except (zipfile.BadZipFile, KeyError):
        return False
