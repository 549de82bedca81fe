"""Turn the matrices of a MATPOWER case into a net.

- Of several generators at a bus, the last that runs sets the voltage.
- Without a generator running at a slack bus, the first PV bus becomes the slack, as in MATPOWER. If
  there is none, a slack bus without a listed generator is a source.
- A baseKV of 0 becomes that of the buses joined to it by lines, or else 1 kV.
- gencost is converted if it has MATPOWER's form, and else left out.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_STATUS, F_BUS, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, PD, PV, QD, REF, VM
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, VG
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError
from qubo_pp.grid.formats.finishing import add_note
from qubo_pp.grid.formats.matpower.branches import add_branches
from qubo_pp.grid.formats.matpower.case_format import COLUMNS, UNSUPPORTED_FIELDS

CASE_ENTRY = "_matpower_case"
"""Where a net keeps the case that it was read from, to be written again."""

_BUS_REFERENCES = {"gen": [GEN_BUS], "branch": [F_BUS, T_BUS]}
# Any base gives the same losses, loadings and per-unit voltages. This one is visibly no real one.
_STAND_IN_KV = 1.0


class RowError(ContentError):
    """A fault in a matrix, at a row counted from 0."""

    def __init__(self, matrix: str, row: int, cause: str) -> None:
        super().__init__(f"mpc.{matrix}, row {row + 1}: {cause}")
        self.matrix, self.row, self.cause = matrix, row, cause


def to_net(fields: dict[str, Any]) -> pandapowerNet:
    given = {name: _matrix(fields, name) for name in COLUMNS}
    for name in UNSUPPORTED_FIELDS:
        if np.size(fields.get(name, [])):
            raise ContentError(f"mpc.{name} holds elements that cannot be converted")
    base_mva = np.ravel(fields.get("baseMVA", []))
    if base_mva.size != 1 or base_mva.dtype.kind not in "fiu" or not 0 < base_mva[0] < np.inf:
        raise ContentError("mpc.baseMVA must be a positive number")
    _check_rows(given)

    bus, gen, branch = (given[name].copy() for name in ("bus", "gen", "branch"))
    notes: list[str] = []
    gen = _with_source(bus, gen, notes)
    given["gen"] = gen.copy()
    _fill_base_kv(bus, branch, notes)
    names = _names(fields, "bus") or [f"{number:.0f}" for number in bus[:, BUS_I]]
    first = min(1, bus[:, BUS_I].min())  # as pandapower's own converter numbers the buses
    bus[:, BUS_I] -= first
    gen[:, GEN_BUS] -= first
    branch[:, [F_BUS, T_BUS]] -= first

    case = {"baseMVA": float(base_mva[0]), "bus": bus, "bus_name": names, "branch": branch[:0]}
    net = _convert(case, gen, fields.get("gencost", []), notes)
    add_branches(net, branch, _names(fields, "branch"))
    for note in notes:
        add_note(net, note)
    net[CASE_ENTRY] = {"baseMVA": case["baseMVA"], **given}
    return net


def _convert(case: dict[str, Any], gen: np.ndarray, costs: Any, notes: list[str]) -> pandapowerNet:
    """Convert all but the branches.

    pandapower lets the first generator at a bus hold its voltage, even a stopped one. MATPOWER
    takes the set point of the last that runs.
    """
    is_running = gen[:, GEN_STATUS] > 0
    set_points = dict(gen[is_running][:, [GEN_BUS, VG]])
    gen[:, VG] = [set_points.get(bus, own) for bus, own in gen[:, [GEN_BUS, VG]]]
    order = np.argsort(~is_running & np.isin(gen[:, GEN_BUS], list(set_points)), kind="stable")
    case = case | {"gen": gen[order]}
    if np.size(costs):
        with suppress(Exception):  # pandapower raises many types on costs of another shape
            table = np.array(costs, dtype=float, ndmin=2)
            ordered = table.reshape(-1, len(gen), table.shape[1])[:, order]
            return from_ppc(case | {"gencost": ordered.reshape(table.shape)})
        notes.append("The generator costs are not in MATPOWER's form, and are left out.")
    return from_ppc(case)


def _matrix(fields: dict[str, Any], name: str) -> np.ndarray:
    if name not in fields and name != "gen":
        raise ContentError(f"it is not a complete MATPOWER case: mpc.{name} is missing")
    matrix = np.array(fields.get(name, []), dtype=float, ndmin=2)
    needed = len(COLUMNS[name])
    if not matrix.size and name != "bus":
        return np.empty((0, needed))
    if matrix.shape[1] < needed:
        raise ContentError(f"mpc.{name} has {matrix.shape[1]} columns, but needs {needed}")
    return matrix


def _names(fields: dict[str, Any], table: str) -> list[Any]:
    names = np.ravel(fields.get(f"{table}_name", [])).tolist()
    return names if len(names) == len(np.atleast_2d(fields[table])) else []


def _check_rows(matrices: dict[str, np.ndarray]) -> None:
    """Refuse the faults that would not survive the conversion to be found in the net."""
    bus, branch = matrices["bus"], matrices["branch"]
    numbers = bus[:, BUS_I]
    is_repeat = np.ones(len(bus), dtype=bool)
    is_repeat[np.unique(numbers, return_index=True)[1]] = False
    is_whole = (numbers >= 0) & (numbers < 2**31) & (numbers == np.round(numbers))
    _refuse_rows("bus", ~is_whole, "the bus number must be a whole number from 0 on")
    _refuse_rows("bus", is_repeat, "the bus number occurs twice")
    _refuse_rows("bus", ~np.isin(bus[:, BUS_TYPE], (1, 2, 3, 4)), "the type must be 1, 2, 3 or 4")
    _refuse_rows("bus", ~(bus[:, BASE_KV] >= 0), "baseKV must not be negative or NaN")
    _refuse_rows("bus", np.isnan(bus[:, [PD, QD]]).any(axis=1), "the load is NaN")
    _refuse_rows("gen", np.isnan(matrices["gen"][:, GEN_STATUS]), "the status is NaN")
    _refuse_rows("branch", np.isnan(branch[:, BR_STATUS]), "the status is NaN")
    _refuse_rows("branch", ~(branch[:, TAP] >= 0), "the ratio must not be negative or NaN")
    for name, columns in _BUS_REFERENCES.items():
        is_known = np.isin(matrices[name][:, columns], numbers).all(axis=1)
        _refuse_rows(name, ~is_known, "it refers to a bus that is not in the bus table")


def _refuse_rows(name: str, is_faulty: Any, cause: str) -> None:
    if is_faulty.any():
        raise RowError(name, int(is_faulty.argmax()), cause)


def _with_source(bus: np.ndarray, gen: np.ndarray, notes: list[str]) -> np.ndarray:
    """Return the generators. Unless one runs at a slack bus, find or add one that can."""
    is_powered = np.isin(bus[:, BUS_I], gen[gen[:, GEN_STATUS] > 0, GEN_BUS])
    is_slack = bus[:, BUS_TYPE] == REF
    if (is_powered & is_slack).any():
        return gen
    for row in np.flatnonzero(is_powered & (bus[:, BUS_TYPE] == PV))[:1]:
        bus[row, BUS_TYPE] = REF
        notes.append(
            f"No generator runs at a slack bus, so bus {bus[row, BUS_I]:.0f} of the file is the "
            "slack, as in MATPOWER."
        )
        return gen
    bare = bus[(bus[:, BUS_TYPE] == REF) & ~np.isin(bus[:, BUS_I], gen[:, GEN_BUS])]
    added = np.zeros((len(bare), gen.shape[1]))
    added[:, : len(COLUMNS["gen"])] = [default or 0 for default, _ in COLUMNS["gen"].values()]
    added[:, GEN_BUS], added[:, VG] = bare[:, BUS_I], np.where(bare[:, VM] > 0, bare[:, VM], 1)
    if len(added):
        sources = listing(
            f"bus {number:.0f} at {vm:g} pu" for number, vm in added[:, [GEN_BUS, VG]]
        )
        notes.append(f"No generator is listed at the slack, which becomes a source: {sources}.")
    return np.vstack([gen, added])


def _fill_base_kv(bus: np.ndarray, branch: np.ndarray, notes: list[str]) -> None:
    """Give a bus whose baseKV is 0 that of the buses to which lines join it, if they have one."""
    if not (is_blank := bus[:, BASE_KV] == 0).any():
        return
    order = np.argsort(bus[:, BUS_I])
    lines = branch[np.isin(branch[:, TAP], (0, 1)) & (branch[:, SHIFT] == 0)]
    ends = order[np.searchsorted(bus[order, BUS_I], lines[:, [F_BUS, T_BUS]].T)]
    graph = coo_array((np.ones(len(lines)), tuple(ends)), shape=(len(bus), len(bus)))
    _, levels = connected_components(graph, directed=False)
    level_kv = np.zeros(len(bus))
    np.maximum.at(level_kv, levels, bus[:, BASE_KV])
    bus[is_blank, BASE_KV] = np.where(level_kv > 0, level_kv, _STAND_IN_KV)[levels[is_blank]]
    notes.append(
        f"baseKV is 0 at {is_blank.sum()} of the buses, which take that of their neighbours or "
        f"else {_STAND_IN_KV:g} kV. Losses and per-unit values hold, but not kV, kA and ohms."
    )
