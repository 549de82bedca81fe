"""Read the tables of an SQLite database."""

from __future__ import annotations

import sqlite3
from contextlib import closing
from pathlib import Path

from qubo_pp.files.faults import ContentError
from qubo_pp.files.limits import check_cell_count
from qubo_pp.files.tables import NumberedRow


def read_database(path: Path) -> dict[str, list[NumberedRow]]:
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as database:
            database.execute("PRAGMA trusted_schema = OFF")
            return _read_tables(database)
    except sqlite3.DatabaseError as error:
        raise ContentError(f"it is not an intact SQLite database ({error})") from error


def _read_tables(database: sqlite3.Connection) -> dict[str, list[NumberedRow]]:
    tables: dict[str, list[NumberedRow]] = {}
    cells = 0
    listing = "SELECT name, rootpage FROM sqlite_master WHERE type = 'table'"
    for name, root_page in database.execute(listing).fetchall():
        if name.startswith("sqlite_"):
            continue
        if not root_page:  # its rows come from a module, which may read other files
            raise ContentError(f"table {name} is a virtual table")
        identifier = '"' + name.replace('"', '""') + '"'
        (row_count,) = database.execute(f"SELECT count(*) FROM {identifier}").fetchone()
        cursor = database.execute(f"SELECT * FROM {identifier}")
        header = [column[0] for column in cursor.description]
        cells += row_count * len(header)
        check_cell_count(cells)
        tables[name] = [NumberedRow(*row) for row in enumerate([header, *cursor])]
    return tables
