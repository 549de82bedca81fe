"""pandapower's `runpp_3ph` as a power flow, and what it cannot model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandapower
import pandas as pd
from pandapower.pf.runpp_3ph import runpp_3ph
from pandapower.topology import unsupplied_buses

from qubo_pp._utils.quiet import quiet
from qubo_pp._utils.wording import listing
from qubo_pp.adapters.phases import ASYMMETRIC_TABLES
from qubo_pp.adapters.runpp import Runpp
from qubo_pp.adapters.working_copy import shorten_coupler_chains
from qubo_pp.errors import NoSolutionError
from qubo_pp.powerflow.contract import PowerFlowResult
from qubo_pp.topology.network import KW_PER_PU

# It drops these without a word, or gives no results for them.
_UNMODELLED = ("gen", "storage", "motor", "ward", "xward", "dcline", "impedance", "trafo3w")
_ZERO_SEQUENCE = {
    "ext_grid": "s_sc_max_mva rx_max x0x_max r0x0_max",
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
}
_VECTOR_GROUPS = ("dyn", "ynyn", "yzn")
_ROTATIONS = np.exp(2j * np.pi / 3 * np.arange(3))


class Runpp3ph:
    """pandapower's runpp_3ph, for nets with asymmetric loads or generators."""

    solves_phases, takes_profiles, loss_model = True, False, "three-phase"

    def is_needed(self, net: pandapower.pandapowerNet) -> bool:
        return any(net[table].in_service.any() for table in ASYMMETRIC_TABLES if len(net[table]))

    def obstacles(self, net: pandapower.pandapowerNet) -> list[str]:
        found = [(what, index) for what, index in _obstacles(net) if len(index)]
        options = [name for name in ("tdpf", "distributed_slack") if net.user_pf_options.get(name)]
        return [what.format(listing(index, 3)) for what, index in found] + options

    def run(self, net: pandapower.pandapowerNet) -> PowerFlowResult:
        try:
            return self._by_phases(net)
        except NoSolutionError:
            # It fails where no customer has supply, and there the balanced flow is exact.
            dead = unsupplied_buses(net)
            tables = (net[table] for table in ("load", "sgen", *ASYMMETRIC_TABLES))
            if not all(rows.bus[rows.in_service].isin(dead).all() for rows in tables if len(rows)):
                raise
            return Runpp().run(net)

    def _by_phases(self, net: pandapower.pandapowerNet) -> PowerFlowResult:
        shorten_coupler_chains(net)
        try:
            with quiet():
                runpp_3ph(net, numba=False)
        except (pandapower.LoadflowNotConverged, FloatingPointError, np.linalg.LinAlgError):
            raise NoSolutionError from None
        except Exception as error:  # pandapower raises many types
            raise NoSolutionError(f"pandapower refuses it: {error}") from error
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


def _obstacles(net: pandapower.pandapowerNet) -> Iterator[tuple[str, pd.Index]]:
    """Yield a phrase with a place for the rows that it concerns, and those rows."""

    def used(table: str) -> pd.DataFrame:
        return net[table][net[table].in_service] if len(net[table]) else net[table]

    for table in _UNMODELLED:
        yield f"{table} {{}}", used(table).index
    yield "controller {}", net.controller.index
    for table in ("load", "sgen", *ASYMMETRIC_TABLES):
        types = used(table).reindex(columns=["type"])["type"]
        yield (
            f"a type other than wye or delta ({table} {{}})",
            types.index[~types.isin(["wye", "delta"])],
        )
    shares = used("load").filter(like="const_")
    yield "ZIP shares (load {})", shares.index[shares.any(axis=1)]
    if len(switch := net.switch):
        yield "an impedance (switch {})", switch.index[(switch.et == "b") & (switch.z_ohm > 0)]
    for table, columns in _ZERO_SEQUENCE.items():
        # A line that is out of service may be a tie.
        cells = (net.line if table == "line" else used(table)).reindex(columns=columns.split())
        blank = listing(cells.columns[cells.isna().any()], 3)
        yield (
            f"missing zero-sequence data ({table} {{}}: {blank})",
            cells.index[cells.isna().any(axis=1)],
        )
    groups = used("trafo").reindex(columns=["vector_group"]).vector_group.dropna().astype(str)
    is_other = ~groups.str.lower().isin(_VECTOR_GROUPS)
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
