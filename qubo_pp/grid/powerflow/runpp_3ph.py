"""pandapower's `runpp_3ph` as a power flow, and what it cannot model."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
import pandapower
import pandas as pd
from pandapower.pf.runpp_3ph import runpp_3ph
from pandapower.topology import unsupplied_buses

from qubo_pp._utils.quiet import quiet
from qubo_pp._utils.wording import listing
from qubo_pp.errors import NoSolutionError
from qubo_pp.grid.model.net_checks import BUS_COLUMNS, SWITCHED_TABLES
from qubo_pp.grid.model.phases import ASYMMETRIC_TABLES, connections
from qubo_pp.grid.model.working_copy import SOLVER_OPTIONS, shorten_coupler_chains
from qubo_pp.grid.powerflow.contract import PowerFlowResult
from qubo_pp.grid.powerflow.runpp import Runpp
from qubo_pp.topology.network import KW_PER_PU

# It drops these without a word, or gives no results for them.
_UNMODELLED = ("gen", "storage", "motor", "ward", "xward", "dcline", "impedance", "trafo3w")
_CUSTOMER_TABLES = ("load", "sgen", *ASYMMETRIC_TABLES)
_ZERO_SEQUENCE = {
    "ext_grid": "s_sc_max_mva rx_max x0x_max r0x0_max",
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
}
_VECTOR_GROUPS = ("dyn", "ynyn", "yzn")
# What pandapower takes for a line without the column alpha: the rise of resistance per kelvin.
_USUAL_ALPHA = 4e-3
_ROTATIONS = np.exp(2j * np.pi / 3 * np.arange(3))


class Runpp3ph:
    """pandapower's runpp_3ph, for nets with asymmetric loads or generators."""

    solves_phases, loss_model = True, "three-phase"

    def run_ms(self, net: pandapower.pandapowerNet) -> float:
        return 40 + len(net.bus) / 5

    def is_needed(self, net: pandapower.pandapowerNet) -> bool:
        return any(net[table].in_service.any() for table in ASYMMETRIC_TABLES if len(net[table]))

    def obstacles(self, net: pandapower.pandapowerNet) -> list[str]:
        found = [(what, index) for what, index in _obstacles(net) if len(index)]
        options = [name for name in ("tdpf", "distributed_slack") if net.user_pf_options.get(name)]
        return [what.format(listing(index, 3)) for what, index in found] + options

    def notes(self, net: pandapower.pandapowerNet) -> list[str]:
        notes, used = [], _in_service(net)
        untyped = [
            f"{table} {index}"
            for table in _CUSTOMER_TABLES
            for index in used[table].index[~connections(used[table]).isin(["wye", "delta"])]
        ]
        if untyped:
            notes.append(
                f"Taken as wye, since the type is neither wye nor delta: {listing(untyped)}. "
                "pandapower's runpp_3ph leaves these out until their type is set."
            )
        if net.user_pf_options.get("consider_line_temperature"):
            notes.append(
                "The line temperature raises the zero-sequence resistance too. pandapower's "
                "runpp_3ph leaves that cold, and so gives a lower loss."
            )
        return notes

    def run(self, net: pandapower.pandapowerNet) -> PowerFlowResult:
        try:
            return self._by_phases(net)
        except MemoryError:
            raise
        except Exception:
            # It fails where no customer has supply, and there the balanced flow is exact.
            dead, used = unsupplied_buses(net), _in_service(net)
            if not all(used[table].bus.isin(dead).all() for table in _CUSTOMER_TABLES):
                raise
            return Runpp().run(net)

    def _by_phases(self, net: pandapower.pandapowerNet) -> PowerFlowResult:
        shorten_coupler_chains(net)
        solved = _prepared(net)
        try:
            with quiet():
                runpp_3ph(solved, numba=False)
        except pandapower.LoadflowNotConverged:
            raise NoSolutionError from None
        if net.user_pf_options.get("trafo_loading") == "power" and len(solved.trafo):
            _rate_transformers_by_power(solved)
        for table in ("bus", *BUS_COLUMNS):
            if (name := f"res_{table}_3ph") in solved:
                net[name] = solved[name].reindex(net[table].index)
        vm_pu, va_degree = (_by_phase(net, "bus", name) for name in ("vm_{}_pu", "va_{}_degree"))
        # It also reports convergence where every voltage is NaN.
        if not np.isfinite(vm_pu).any():
            raise NoSolutionError
        line_kw, trafo_kw = (
            KW_PER_PU * np.nansum(_by_phase(net, table, "pl_{}_mw")) for table in ("line", "trafo")
        )
        voltages = vm_pu * np.exp(1j * np.radians(va_degree))
        return PowerFlowResult(
            loss_kw=line_kw + trafo_kw,
            line_loss_kw=line_kw,
            vm_pu=vm_pu,
            va_degree=va_degree,
            loading_percent={
                table: _by_phase(net, table, "loading_{}_percent") for table in ("line", "trafo")
            },
            switch_ka=_switch_ka(net),
            unbalance_percent=100
            * np.abs(voltages @ _ROTATIONS**2)
            / np.abs(voltages @ _ROTATIONS),
        )


def _in_service(net: pandapower.pandapowerNet) -> pandapower.pandapowerNet:
    """Return a view of `net` without what is out of service, or stands at a bus that is."""
    used = copy.copy(net)
    used["bus"] = net.bus[net.bus.in_service]
    for table, columns in BUS_COLUMNS.items():
        if len(rows := net[table]):
            is_used = np.isin(rows[list(columns)], used.bus.index).all(axis=1)
            used[table] = rows[is_used if table == "switch" else is_used & rows.in_service]
    if len(switch := used.switch):
        kinds, elements = switch.et.to_numpy(), switch.element.to_numpy()
        belongs = [
            (kinds == et) & np.isin(elements, used[t].index) for et, t in SWITCHED_TABLES.items()
        ]
        used["switch"] = switch[np.any(belongs, axis=0)]
    return used


def _prepared(net: pandapower.pandapowerNet) -> pandapower.pandapowerNet:
    """Return `net` in the form that `runpp_3ph` solves, and solves rightly."""
    used = _in_service(net)
    # Its outer loop has a fixed tolerance, which it never reaches if the inner one is looser.
    used["user_pf_options"] = {
        name: value
        for name, value in net.user_pf_options.items()
        if name not in (*SOLVER_OPTIONS, "trafo_loading")
    }
    for table in _CUSTOMER_TABLES:
        used[table] = used[table].assign(
            type=np.where(connections(used[table]) == "delta", "delta", "wye")
        )
    if len(used.trafo):
        used["trafo"] = used.trafo.assign(vector_group=_vector_groups(used.trafo))
    line = used.line
    if (
        net.user_pf_options.get("consider_line_temperature")
        and "temperature_degree_celsius" in line
    ):
        alpha = line.alpha.fillna(0.0) if "alpha" in line else _USUAL_ALPHA
        warming = 1 + alpha * (line.temperature_degree_celsius - 20)
        used["line"] = line.assign(r0_ohm_per_km=line.r0_ohm_per_km * warming)
    return used


def _vector_groups(trafos: pd.DataFrame) -> pd.Series:
    """Drop the clock number, as in Dyn5. `shift_degree` holds it."""
    groups = trafos.reindex(columns=["vector_group"]).vector_group.dropna()
    return groups.astype(str).str.lower().str.rstrip("0123456789 ")


def _rate_transformers_by_power(solved: pandapower.pandapowerNet) -> None:
    """`runpp_3ph` would divide each phase, not each transformer, by the next rating."""
    trafo, flows = solved.trafo, solved.res_trafo_3ph
    phase_mva = trafo.sn_mva * trafo.parallel * trafo.df / 3
    for phase in "abc":
        mva = (
            np.hypot(flows[f"p_{phase}_{s}_mw"], flows[f"q_{phase}_{s}_mvar"]) for s in ("hv", "lv")
        )
        flows[f"loading_{phase}_percent"] = 100 * np.maximum(*mva) / phase_mva
    flows["loading_percent"] = flows.filter(regex="loading_[abc]_").max(axis=1)


def _obstacles(net: pandapower.pandapowerNet) -> Iterator[tuple[str, pd.Index]]:
    """Yield a phrase with a place for the rows that it concerns, and those rows."""
    used = _in_service(net)
    for table in _UNMODELLED:
        yield f"{table} {{}}", used[table].index
    yield "controller {}", net.controller.index
    shares = used.load.filter(like="const_")
    yield "ZIP shares (load {})", shares.index[shares.any(axis=1)]
    if len(switch := used.switch):
        yield "an impedance (switch {})", switch.index[(switch.et == "b") & (switch.z_ohm > 0)]
    # A line that is out of service may be a tie.
    used["line"] = net.line[np.isin(net.line[["from_bus", "to_bus"]], used.bus.index).all(axis=1)]
    for table, columns in _ZERO_SEQUENCE.items():
        cells = used[table].reindex(columns=columns.split())
        blank = listing(cells.columns[cells.isna().any()], 3)
        yield (
            f"missing zero-sequence data ({table} {{}}: {blank})",
            cells.index[cells.isna().any(axis=1)],
        )
    groups = _vector_groups(used.trafo)
    is_other = ~groups.isin(_VECTOR_GROUPS)
    yield "a vector group other than Dyn, YNyn or Yzn (trafo {})", groups.index[is_other]


def _by_phase(net: pandapower.pandapowerNet, table: str, pattern: str) -> np.ndarray:
    columns = [pattern.format(phase) for phase in "abc"]
    return net[f"res_{table}_3ph"].reindex(net[table].index, columns=columns).to_numpy(float)


def _switch_ka(net: pandapower.pandapowerNet) -> np.ndarray:
    """`runpp_3ph` has no result for a switch, so take that of its branch, at its end."""
    switch, currents_ka = net.switch, np.full((len(net.switch), 3), np.nan)
    for kind, table, ends in (("l", "line", ("from", "to")), ("t", "trafo", ("hv", "lv"))):
        rows = np.flatnonzero((switch.et == kind) & (switch.in_ka > 0)) if len(switch) else ()
        for end in ends if len(rows) else ():
            branches = net[table].index.get_indexer(switch.element.iloc[rows])
            is_here = net[table][f"{end}_bus"].to_numpy()[branches] == switch.bus.to_numpy()[rows]
            currents_ka[rows[is_here]] = _by_phase(net, table, f"i_{{}}_{end}_ka")[
                branches[is_here]
            ]
    return currents_ka
