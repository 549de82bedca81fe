"""The least and the highest three-phase short-circuit current (IEC 60909), as qubo_pp metrics."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, ClassVar

from pandapower.shortcircuit import calc_sc

import qubo_pp
from qubo_pp.errors import MissingDataError

_BELOW_KV = 60.0
# What IEC 60909 takes for a conductor at the end of a fault, where nothing else is known.
_END_TEMPERATURE_C = 80.0


class _FaultCurrent:
    unit = "kA"
    # The calculation leaves the loads out, so it gives the same at every time step.
    takes_profiles = True
    case: ClassVar[str]

    def prepare(self, today: qubo_pp.State) -> list[str]:
        net = today.switched_net
        _require(net, "ext_grid", [f"s_sc_{self.case}_mva", f"rx_{self.case}"])
        _require(net, "gen", ["vn_kv", "sn_mva", "xdss_pu", "rdss_ohm", "cos_phi"])
        if self.case == "max":
            is_source = net.sgen.reindex(columns=["current_source"]).current_source.ne(False)
            _require({"sgen": net.sgen[is_source]}, "sgen", ["sn_mva", "k"])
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
        with warnings.catch_warnings(action="ignore"):
            calc_sc(net, case=self.case)
        currents_ka = net.res_bus_sc.ikss_ka.reindex(net.bus.index[net.bus.vn_kv < _BELOW_KV])
        return currents_ka[currents_ka > 0]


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


def _require(net: Any, table: str, columns: list[str]) -> None:
    rows = net[table][net[table].in_service.astype(bool)].reindex(columns=columns)
    for column in columns:
        for index in rows.index[rows[column].isna()]:
            raise MissingDataError(f"{table} {index} has no {column}")


@qubo_pp.hookimpl
def qubo_pp_metrics() -> dict[str, Callable[[], _FaultCurrent]]:
    return {"min-fault-current": MinFaultCurrent, "max-fault-current": MaxFaultCurrent}
