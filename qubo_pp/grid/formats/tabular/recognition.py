"""Find out which of the sheets or files are the tables of one grid, by columns and by name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError, located
from qubo_pp.files.tables import NumberedRow
from qubo_pp.grid.formats.tabular.layouts import (
    MATPOWER,
    PANDAPOWER,
    TABLE_WORDS,
    TableLayout,
    TableLayouts,
)

HEAD_ROWS = 20  # the header is among the first rows, below any title
_WORDS = "|".join(sorted(TABLE_WORDS, key=len, reverse=True)).replace("_", "[-_ ]?")
_TABLE_WORD = re.compile(rf"(?<![a-z])({_WORDS})(?:s?es|s)?(?=data|[^a-z]|$)")
_TABLES = {re.sub("_", "", word): table for word, table in TABLE_WORDS.items()}


class Found(NamedTuple):
    """A sheet or file that holds a table, and the row with its header."""

    title: str
    rows: Iterable[NumberedRow]
    header: NumberedRow
    layout: TableLayout


@dataclass
class _Candidate:
    title: str
    rows: Iterable[NumberedRow]
    head: list[NumberedRow]
    fault: Exception | None = None

    @property
    def stem(self) -> str:
        stem = re.sub(r"\.(csv|tsv)$", "", self.title.strip(), flags=re.IGNORECASE)
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stem).lower()

    def is_of(self, family: str) -> bool:
        """Say whether the title fits a family such as "north_*"."""
        start, star, end = family.partition("*")
        return (
            self.stem.startswith(start) and self.stem.endswith(end)
            if star
            else self.title == family
        )

    def names(self, layout: TableLayouts) -> list[tuple[str, str]]:
        """Return each table that the title names, with the rest of the title. The last is first."""
        names, stem = [], self.stem
        for word in _TABLE_WORD.finditer(stem):
            table = _TABLES[re.sub("[-_ ]", "", word[1])]
            table = "branch" if table == "line" and layout is MATPOWER else table
            names.append((table, f"{stem[: word.start()]}*{stem[word.end() :]}"))
        return names[::-1]

    def header(self, layout: TableLayout) -> NumberedRow:
        return max(
            self.head, key=lambda row: len(layout.match(row.cells)), default=NumberedRow(1, [])
        )

    def fits(self, layout: TableLayouts, table: str) -> bool:
        own = layout.get(table)
        return own is not None and not own.lacks(own.match(self.header(own).cells))

    def identify(self, layout: TableLayouts) -> tuple[list[str], str]:
        """Return the tables that it can be, and its family: what its title says besides."""
        names = self.names(layout)
        for table, family in names:
            if self.fits(layout, table):
                return [table], family
        fitting = [table for table in layout if not names and self.fits(layout, table)]
        # A column of buses alone fits many tables, such as ext_grid, and suggests none.
        needs = {table: len(layout[table].required[0]) + (table == "bus") for table in fitting}
        best = max([2, *needs.values()])
        return [table for table in fitting if needs[table] == best], self.title


def choose_tables(
    sheets: Mapping[str, Iterable[NumberedRow]], given: str | None
) -> tuple[TableLayouts, dict[str, Found], dict[str, list[NumberedRow]]]:
    """Return the layout, the grid's tables, and the first rows of everything else.

    Args:
        given: The title of one table that must belong to the grid.
    """
    candidates = [_look_at(title, rows, title == given) for title, rows in sheets.items()]
    layout, family, foreign = _find_grid(candidates, given)
    members: dict[str, list[_Candidate]] = {}
    strays: dict[str, list[_Candidate]] = {}
    others = {}
    for one in candidates:
        tables, own_family = one.identify(layout)
        named = [table for table, rest in one.names(layout) if rest == family]
        matching = (each for each in (family, *foreign) if one.is_of(each))
        if max(matching, key=len, default=family) in foreign and not named:
            continue
        if len(tables) > 1:
            raise ContentError(f"table {one.title} could be {' or '.join(tables)}, so name it so")
        if tables:
            (members if own_family == family else strays).setdefault(tables[0], []).append(one)
        elif named and len(one.head) == 1 and one.title != given and not layout.keys() & named:
            continue  # the bare header of a table that is not modelled
        elif named or one.title == given:
            raise _unrecognised(one, layout, next(iter(named), None))
        if one.head:
            others[one.title] = one.head

    found = {}
    for table, (one, *rivals) in (strays | members).items():
        if rivals:
            raise ContentError(f"both {one.title} and {rivals[0].title} hold the table {table}")
        found[table] = Found(one.title, one.rows, one.header(layout[table]), layout[table])
        del others[one.title]
    if given in others:
        raise ContentError(f"the grid of {found['bus'].title} has another table of this kind")
    if not found.keys() & {"branch", "line", "trafo", "trafo3w", "impedance", "switch"}:
        table = "branch" if layout is MATPOWER else "line"
        raise ContentError(f"the table {table} is missing. {_needs(table, layout)}")
    return layout, found, others


def _look_at(title: str, rows: Iterable[NumberedRow], is_needed: bool) -> _Candidate:
    try:
        with located(f"table {title}"):
            return _Candidate(title, rows, list(islice(rows, HEAD_ROWS)))
    except ContentError as fault:  # a folder may hold any number of unrelated files
        if is_needed:
            raise
        return _Candidate(title, rows, [], fault)


def _find_grid(
    candidates: list[_Candidate], given: str | None
) -> tuple[TableLayouts, str, set[str]]:
    """Return the layout and the family of the bus table, and the families of other grids."""
    grids = {}
    for layout in (PANDAPOWER, MATPOWER):
        for one in candidates:
            tables, family = one.identify(layout)
            if tables == ["bus"]:
                grids[one.title] = (layout, family)
    if not grids:
        named = [one for one in candidates if "bus" in dict(one.names(PANDAPOWER))]
        if named:
            raise _unrecognised(min(named, key=lambda one: len(one.title)), None, "bus")
        titles = listing(one.title for one in candidates) or "nothing"
        raise ContentError(f"there is no bus table among {titles}. {_needs('bus', None)}")

    asked = {rest for one in candidates if one.title == given for _, rest in one.names(PANDAPOWER)}
    chosen = [title for title, (_, family) in grids.items() if title == given or family in asked]
    chosen = chosen or [title for title, (_, family) in grids.items() if family == "*"] or [*grids]
    if len(chosen) > 1:
        raise ContentError(
            f"it holds several grids, whose buses are in {listing(chosen)}. "
            "Give one of the CSV files, or keep one grid in a workbook"
        )
    layout, family = grids[chosen[0]]
    foreign = {other for _, other in grids.values()} - {family}
    if asked & foreign and family not in asked:
        raise ContentError(f"it belongs to none of the grids in {listing(grids)}")
    return layout, family, foreign


def _unrecognised(one: _Candidate, layout: TableLayouts | None, table: str | None) -> Exception:
    if one.fault:
        return one.fault
    if not one.head:
        return ContentError(f"table {one.title} is empty")
    if layout and table not in layout:
        return ContentError(f"table {one.title} is none of the tables {', '.join(layout)}")
    assert table
    owns = [each[table] for each in ([layout] if layout else [PANDAPOWER, MATPOWER])]
    own = max(owns, key=lambda own: len(own.match(one.header(own).cells)))
    header = one.header(own)
    lacking = ", ".join(own.lacks(own.match(header.cells)))
    has = listing(cell for cell in header.cells if cell not in (None, "")) or "nothing"
    return ContentError(
        f"table {one.title} lacks {lacking}: row {header.number} has {has}. {_needs(table, layout)}"
    )


def _needs(table: str, layout: TableLayouts | None) -> str:
    """Say which columns make a table."""
    styles = []
    for each, owner in ((PANDAPOWER, "pandapower"), (MATPOWER, "MATPOWER")):
        if layout is None or each is layout:
            columns = " or else ".join(", ".join(needed) for needed in each[table].required)
            styles.append(f"{owner}'s columns {columns}")
    return f"A {table} table needs {', or '.join(styles)}"
