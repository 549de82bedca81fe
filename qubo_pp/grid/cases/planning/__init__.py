"""Planning cases, from a mapping, a table with a row per case, or the net's own."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import OptionError
from qubo_pp.files.faults import ContentError, handling
from qubo_pp.grid.cases.cases import STORED_LOAD, Cases
from qubo_pp.grid.cases.planning.entries import NAME_HEADERS, CaseRow, as_cases, is_remark
from qubo_pp.grid.cases.planning.simbench_cases import has_own_cases, own_cases
from qubo_pp.grid.cases.planning.table import read_case_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def read_cases(source: Any, net: pandapowerNet, decimal: str | None = None) -> Cases | None:
    """Return the cases that `source` gives for `net`, if any. `reconfigure` lists the forms."""
    if isinstance(source, Cases):
        return source
    if source is None or (isinstance(source, str) and source in ("none", "auto")):
        if source != "auto" or not has_own_cases(net):
            return None
        with handling("The net's table loadcases", kind=OptionError):
            return as_cases(own_cases(net), net)
    if isinstance(source, str | os.PathLike):
        with handling(source):
            return as_cases(read_case_table(Path(source), decimal), net)
    if isinstance(source, pd.DataFrame):
        for header in [each for each in source if str(each).lower() in NAME_HEADERS][:1]:
            source = source.set_index(header)
        source = source.drop(columns=list(filter(is_remark, source)))
        named = [(name, row.dropna().to_dict()) for name, row in source.iterrows()]
    elif isinstance(source, Mapping):
        named = list(source.items())
    else:
        raise OptionError(
            "`cases` takes 'auto', 'none', a file, or a mapping such as {'peak': {'load': 1.3}}, "
            f"not a {type(source).__name__}."
        )
    with handling("`cases`", kind=OptionError):
        for name, entries in named:
            if not isinstance(entries, Mapping):
                raise ContentError(f"case {name!r} must be a mapping, such as {{'load': 1.3}}")
        return as_cases([CaseRow(str(name), entries) for name, entries in named], net)


def judged_cases(source: Any, profiles: Cases | None, net: pandapowerNet) -> Cases:
    """Return all that a state is judged at: `profiles` or the stored load, and the cases."""
    base, is_own = profiles or Cases.stored(), isinstance(source, str) and source == "auto"
    try:
        planning = read_cases(source, net)
    except OptionError as error:
        if not is_own:
            raise
        return replace(base, notes=(*base.notes, f"{error} So its own cases are not checked."))
    if planning is None:
        if is_own or not has_own_cases(net):
            return base
        names = listing(map(str, net.loadcases.index))
        note = f"The net's own cases are not checked: {names}. `cases` auto checks them."
        return replace(base, notes=(*base.notes, note))
    if not planning.hours.any():
        return replace(base, notes=(*base.notes, *planning.notes), planning=planning)
    if profiles is not None:
        raise OptionError("Cases with hours stand for the year, as `profiles` do. Give only one.")
    year = planning.at(np.flatnonzero(planning.hours))
    return replace(year, notes=planning.notes, planning=_with_stored_load(planning, net))


def _with_stored_load(cases: Cases, net: pandapowerNet) -> Cases:
    more = replace(cases.at([*range(len(cases)), 0]), labels=(*cases.labels, STORED_LOAD))
    for (table, column), profile in more.columns.items():
        profile.shapes[-1] = net[table][column].loc[profile.elements]
    return more
