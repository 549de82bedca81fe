"""Profiles from a folder of `<table>.<column>.csv` files."""

from __future__ import annotations

import re
from pathlib import Path

from qubo_pp._utils.wording import listing
from qubo_pp.errors import FileError, OptionError, TooLargeError
from qubo_pp.files.faults import handling
from qubo_pp.files.limits import check_profile_memory
from qubo_pp.files.tables.csv_file import list_folder
from qubo_pp.grid.cases.cases import Quantity
from qubo_pp.grid.cases.profiles.csv_sheet import CsvSheet
from qubo_pp.grid.cases.profiles.elements import parse_quantity
from qubo_pp.grid.cases.profiles.sheet import Sheet
from qubo_pp.grid.cases.quantities import check_size

_PROFILE_NAME = re.compile(r"(\w+\.[^.]+)\.csv", re.IGNORECASE)


def read_folder(
    folder: Path, bus_count: int, decimal: str | None
) -> tuple[dict[Quantity, Sheet], list[str]]:
    """Return the folder's sheets, and a note on the files that were passed over."""
    if not folder.is_dir():
        cause = "this is a file; give the folder" if folder.exists() else "no such folder"
        raise FileError(f"{folder}: {cause} of profiles.")
    with handling(folder):
        entries = list_folder(folder)
    paths: dict[Quantity, Path] = {}
    others = []
    for path in entries:
        name = _PROFILE_NAME.fullmatch(path.name)
        if name is None:
            others.append(path.name)
            continue
        try:
            quantity = parse_quantity(name[1])
        except OptionError as error:
            raise FileError(f"{path}: {error}") from error
        if quantity in paths:
            raise FileError(f"{path}: {paths[quantity].name} gives the same profile.")
        paths[quantity] = path

    if not paths:
        found = f"it holds {listing(others)}" if others else "it is empty"
        raise FileError(
            f"{folder}: no file is named <table>.<column>.csv, such as load.p_mw.csv; {found}."
        )
    notes = [f"Passed over, as not named <table>.<column>.csv: {listing(others)}."]
    files = {quantity: CsvSheet(path) for quantity, path in paths.items()}
    step_count = max(file.most_steps for file in files.values())
    try:
        check_size(step_count, bus_count)
        check_profile_memory(step_count, [len(file.value_columns) for file in files.values()])
    except TooLargeError as error:
        raise TooLargeError(f"{folder}: {error}") from None
    sheets = {quantity: file.read(decimal) for quantity, file in files.items()}
    return sheets, notes if others else []
