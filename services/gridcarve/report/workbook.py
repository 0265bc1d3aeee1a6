"""The plan as an Excel workbook, a sheet for each of its small tables."""

import io
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from gridcarve.report.rows import small_tables
from gridcarve.v1.plan_pb2 import Plan


def workbook(plan: Plan) -> bytes:
    book, file = Workbook(write_only=True), io.BytesIO()
    book.properties.creator = "gridcarve"
    for name, (headings, rows) in small_tables(plan).items():
        if not rows:
            continue
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "A2"
        for number, column in enumerate(zip(headings, *rows[:200], strict=True), 1):
            widest = max(len(value) for value in column if isinstance(value, str))
            sheet.column_dimensions[get_column_letter(number)].width = min(100, max(14, widest + 2))
        sheet.append([_cell(sheet, heading, bold=True) for heading in headings])
        for row in rows:
            sheet.append([_cell(sheet, value) for value in row])
    book.save(file)
    return file.getvalue()


def _cell(sheet: Any, value: Any, bold: bool = False) -> Any:
    if not isinstance(value, str) or not value:
        cell = WriteOnlyCell(sheet, None if value == "" else value)
        if isinstance(value, float):
            cell.number_format = "#,##0" if abs(value) >= 1000 else "0.0000" if abs(value) >= 0.01 else "General"
        return cell
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
    cell.data_type, cell.number_format = "s", "@"  # openpyxl would take "=…" for a formula, and Excel too once edited
    if bold:
        cell.font = Font(bold=True)
    return cell
