"""Complete the tap columns of a table, whose taps pandapower would else ignore without a word."""

from __future__ import annotations

from collections.abc import Collection

import pandas as pd
from pandapower import pandapowerNet

from qubo_pp._utils.wording import listing
from qubo_pp.grid.formats import columns
from qubo_pp.grid.formats.finishing import add_note

TAPPED_TABLES = ("trafo", "trafo3w")
_TAPS = ("tap", "tap2")
_WORDS = {"side": ("hv", "mv", "lv"), "changer_type": ("Ratio", "Symmetrical", "Ideal", "Tabular")}


def default_taps(net: pandapowerNet, name: str, table: pd.DataFrame, given: Collection) -> None:
    """Give the taps a position and a type where the columns that were `given` have none."""
    for tap in _TAPS:
        position, kind = f"{tap}_pos", f"{tap}_changer_type"
        if f"{tap}_neutral" in table and position not in table:
            table[position] = table[f"{tap}_neutral"]
        has_step = table.filter(regex=f"^{tap}_step_").notna().any(axis=1)
        if kind not in given and has_step.any():
            stated = table.reindex(columns=[kind, f"{tap}_phase_shifter", position])
            is_shifter = columns.convert_cells(stated[f"{tap}_phase_shifter"], columns.to_boolean)
            assumed = is_shifter.map(lambda shifts: "Ideal" if shifts else "Ratio")
            table[kind] = assumed.where(has_step).where(stated[kind].isna(), stated[kind])
            is_guess = has_step & stated[kind].isna() & is_shifter.isna()
            _note(net, name, is_guess & stated[position].notna(), f"a missing {kind} is 'Ratio'")


def tidy_taps(net: pandapowerNet) -> None:
    """Spell each side and type as pandapower does, and take a missing neutral position as 0."""
    for name in TAPPED_TABLES:
        table = net[name]
        for tap in _TAPS if len(table) else ():
            for column in (f"{tap}_{ending}" for ending in _WORDS if f"{tap}_{ending}" in table):
                words = {word.lower(): word for word in _WORDS[column.removeprefix(f"{tap}_")]}
                spelt = table[column].astype(str).str.strip().str.lower().map(words)
                if (differs := spelt.notna() & (spelt != table[column].astype(str))).any():
                    table[column] = table[column].astype(object).mask(differs, spelt)
                    _note(net, name, differs, f"{column} is read in any letter case")
            neutral = f"{tap}_neutral"
            stated = table.reindex(columns=[f"{tap}_pos", f"{tap}_side", neutral]).notna()
            if (lacks := stated[f"{tap}_pos"] & stated[f"{tap}_side"] & ~stated[neutral]).any():
                table.loc[lacks, neutral] = 0.0
                _note(net, name, lacks, f"a missing {neutral} is 0")


def _note(net: pandapowerNet, name: str, is_concerned: pd.Series, assumption: str) -> None:
    if is_concerned.any():
        add_note(net, f"For {name} {listing(is_concerned.index[is_concerned])}, {assumption}.")
