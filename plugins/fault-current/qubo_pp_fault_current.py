"""The least and the highest three-phase short-circuit current (IEC 60909), as qubo_pp metrics."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from pandapower.pypower.idx_bus import BASE_KV
from pandapower.pypower.idx_bus_sc import C_MAX, C_MIN
from pandapower.shortcircuit import calc_sc
from pandapower.shortcircuit.impedance import _calc_ybus
from pandapower.shortcircuit.ppc_conversion import _create_k_updated_ppci, _init_ppc
from pandapower.topology import unsupplied_buses
from scipy.sparse.linalg import SuperLU, splu

import qubo_pp
from qubo_pp.errors import MissingDataError

_BELOW_KV = 60.0
# What IEC 60909 takes for a conductor at the end of a fault, where nothing else is known.
_END_TEMPERATURE_C = 80.0
# pandapower holds a matrix of all buses by the faulted ones, so a larger net gets a shortlist.
_MOST_BUSES, _SHORTLIST = 300, 30
_MACHINE_COLUMNS = {"async": "sn_mva lrc_pu rx", "async_doubly_fed": "kappa max_ik_ka rx"}


class _FaultCurrent:
    unit = "kA"
    # The calculation leaves the loads out, so it gives the same at every time step.
    takes_profiles = True
    case: ClassVar[str]

    def prepare(self, today: qubo_pp.State) -> list[str]:
        net = today.switched_net
        _require(net.ext_grid, "ext_grid", f"s_sc_{self.case}_mva rx_{self.case}")
        _require(net.gen, "gen", "vn_kv sn_mva xdss_pu rdss_ohm cos_phi")
        kinds = net.sgen.reindex(columns=["generator_type"]).generator_type
        for kind, columns in _MACHINE_COLUMNS.items():
            _require(net.sgen[kinds.isin([kind])], "sgen", columns)
        if self.case == "max":
            _require(_current_sources(net), "sgen", "sn_mva k")
            _require(net.motor, "motor", "vn_kv lrc_pu rx cos_phi_n efficiency_n_percent")
        if not (net.bus.vn_kv < _BELOW_KV).any():
            raise MissingDataError(f"no bus is below {_BELOW_KV:g} kV")
        if self.case == "min" and _end_temperatures(net).isna().any():
            return [
                "For the least fault current, a line without endtemp_degree is taken at "
                f"{_END_TEMPERATURE_C:g} °C."
            ]
        return []

    def currents_ka(self, state: qubo_pp.State) -> Any:
        net = state.switched_net
        net.line["endtemp_degree"] = _end_temperatures(net).fillna(_END_TEMPERATURE_C)
        is_counted = net.bus.in_service & (net.bus.vn_kv < _BELOW_KV)
        buses = net.bus.index[is_counted].difference(list(unsupplied_buses(net))).to_numpy()
        if not len(buses):
            return pd.Series(dtype=float)
        is_large = len(net.bus) > _MOST_BUSES
        with warnings.catch_warnings(action="ignore"):
            buses = self._shortlist(net, buses) if is_large else buses
            calc_sc(net, bus=buses, case=self.case, inverse_y=not is_large)
        currents_ka = net.res_bus_sc.ikss_ka.reindex(buses)
        return currents_ka[currents_ka > 0]

    def _shortlist(self, net: Any, buses: np.ndarray) -> np.ndarray:
        """Return the buses at which the extreme can lie, from pandapower's admittance matrix."""
        trial = copy.deepcopy(net)
        trial.sgen["current_source"] = False  # for these it would solve once for every bus
        calc_sc(trial, bus=buses[:1], case=self.case, inverse_y=False)
        case = _init_ppc(trial)[1]
        row_of = trial._pd2ppc_lookups["bus"]
        case = _create_k_updated_ppci(trial, case, row_of[buses[:1]])[1]
        _calc_ybus(case)
        admittance = case["internal"]["Ybus"].tocsc()
        factors = splu(admittance, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        own_pu = _diagonal_of_inverse(factors)
        driving_pu = case["bus"][:, C_MAX if self.case == "max" else C_MIN].real
        if self.case == "max" and len(sgen := _current_sources(net).query("bus in @buses")):
            fed_pu = np.bincount(row_of[sgen.bus], sgen.sn_mva * sgen.k / net.sn_mva, len(own_pu))
            driving_pu = driving_pu + np.abs(factors.solve(fed_pu * np.abs(own_pu) / own_pu))
        estimates = (driving_pu / np.abs(own_pu) / case["bus"][:, BASE_KV].real)[row_of[buses]]
        order = np.argsort(-estimates if self.case == "max" else estimates)
        # IEC 60909 has factors of its own for a fault at a generator.
        return np.union1d(buses[order[:_SHORTLIST]], np.intersect1d(buses, net.gen.bus))


class MinFaultCurrent(_FaultCurrent):
    """The least short-circuit current at any bus below 60 kV, which protection must still see."""

    case, higher_is_better = "min", True

    def value(self, state: qubo_pp.State) -> float:
        return float(self.currents_ka(state).min())


class MaxFaultCurrent(_FaultCurrent):
    """The highest short-circuit current at any bus below 60 kV, which switchgear must break."""

    case = "max"

    def value(self, state: qubo_pp.State) -> float:
        return float(self.currents_ka(state).max())


def _end_temperatures(net: Any) -> Any:
    return net.line.reindex(columns=["endtemp_degree"]).endtemp_degree.astype(float)


def _current_sources(net: Any) -> Any:
    is_source = net.sgen.reindex(columns=["current_source"]).current_source.ne(False)
    return net.sgen[is_source & net.sgen.in_service.astype(bool)]


def _diagonal_of_inverse(factors: SuperLU) -> np.ndarray:
    """For a symmetric matrix, work out only the entries that its factors have (Takahashi, 1973)."""
    lower, pivots = factors.L.tocsc(), factors.U.diagonal().tolist()
    starts, rows, values = lower.indptr.tolist(), lower.indices.tolist(), lower.data.tolist()
    inverse: dict[tuple[int, int], complex] = {}
    for j in reversed(range(len(pivots))):
        below = [(rows[at], values[at]) for at in range(starts[j], starts[j + 1]) if rows[at] > j]
        for i, _ in below:
            entry = -sum(inverse.get((i, k), 0) * value for k, value in below)
            inverse[i, j] = inverse[j, i] = entry
        inverse[j, j] = 1 / pivots[j] - sum(inverse[k, j] * value for k, value in below)
    return np.array([inverse[j, j] for j in factors.perm_c.tolist()])


def _require(rows: Any, table: str, columns: str) -> None:
    rows = rows[rows.in_service.astype(bool)].reindex(columns=columns.split())
    for column, cells in rows.items():
        for index, cell in cells[~(pd.to_numeric(cells, errors="coerce") >= 0)].items():
            found = "" if pd.isna(cell) else f" of 0 or more, but {cell!r}"
            raise MissingDataError(f"{table} {index} has no {column}{found}")


@qubo_pp.hookimpl
def qubo_pp_metrics() -> dict[str, Callable[[], _FaultCurrent]]:
    return {"min-fault-current": MinFaultCurrent, "max-fault-current": MaxFaultCurrent}
