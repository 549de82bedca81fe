"""Read the workbooks that `pandapower.to_excel` writes, also after editing."""

from __future__ import annotations

from contextlib import closing
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from qubo_pp.adapters.files.archives import open_archive
from qubo_pp.adapters.files.faults import ContentError
from qubo_pp.adapters.files.limits import check_cell_count
from qubo_pp.adapters.files.sheets import Rows, build_net
from qubo_pp.extras import import_extra


def read(path: Path) -> pandapowerNet:
    openpyxl = import_extra("openpyxl", "excel", "Reading an Excel file")
    with open_archive(path, "an Excel workbook") as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise ContentError("it is a zip archive, but not an Excel workbook")
    options = {"read_only": True, "data_only": True, "keep_links": False}
    with path.open("rb") as file, closing(openpyxl.load_workbook(file, **options)) as workbook:
        return build_net(_read_sheets(workbook))


def _read_sheets(workbook: Any) -> dict[str, Rows]:
    sheets: dict[str, Rows] = {}
    cells = 0
    for sheet in workbook.worksheets:
        sheet.reset_dimensions()  # the stored ones are often wrong, and would cut rows off
        rows = []
        width = 0
        for row in sheet.iter_rows(values_only=True):
            if any(cell is not None for cell in row):
                rows.append(row)
                width = max(width, len(row))
                check_cell_count(cells + width * len(rows))
        cells += width * len(rows)
        if rows:
            sheets[sheet.title] = rows
    return sheets
