"""The private copy of a net on which power flows run."""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.grid.model import net_checks
from qubo_pp.grid.model.bus_graph import fused_groups
from qubo_pp.grid.model.controllers import describe, regulating

if TYPE_CHECKING:
    from pandapower import pandapowerNet

# A reader sets this entry where no other format could hold what its net stands for.
ONLY_SUFFIX_ENTRY = "_saves_only_as"
# The entry of a working copy that holds each (table, column) of impedances that was changed.
GIVEN_IMPEDANCES = "_given_impedances"
# pandapower divides by a line's reactance, and rounding swamps a smaller impedance than this.
# These stand-ins change no reported digit.
_REACTANCE_PER_RESISTANCE = 1e-7
_LEAST_IMPEDANCE_PU = 1e-8
# Converters write 99999 kA or MVA for a branch that has no rating. None carries this much.
_UNRATED_KA, _UNRATED_MVA = 1000.0, 99_999.0
_NOT_NEEDED = ("profiles", "controller", "output_writer", "_ppc")
# The options of `runpp` that say how to solve, what to solve, and neither.
SOLVER_OPTIONS = {"algorithm", "max_iteration", "tolerance_mva", "init", "init_vm_pu"}
SOLVER_OPTIONS |= {"init_va_degree"}
RESULT_OPTIONS = {
    *("enforce_p_lims", "enforce_q_lims", "delta_q", "distributed_slack", "voltage_depend_loads"),
    *("consider_line_temperature", "tdpf", "tdpf_update_r_theta", "tdpf_delay_s"),
    *("trafo_model", "trafo_loading", "trafo3w_losses", "calculate_voltage_angles"),
    *("switch_rx_ratio", "neglect_open_switch_branches"),
}
_IDLE_OPTIONS = {"numba", "lightsim2grid", "use_umfpack", "permc_spec", "recycle", "v_debug"}
_IDLE_OPTIONS |= {"only_v_results", "check_connectivity", "run_control"}
# pandapower follows a chain of couplers by recursion, which Python ends at a depth of 1,000.
_MOST_CHAINED_COUPLERS = 500


def working_copy(net: pandapowerNet, controls: bool = True) -> tuple[pandapowerNet, list[str]]:
    """Return a copy of the checked `net` that pandapower can solve, and notes on what differs."""
    own = scratch_copy(type(net)({k: v for k, v in net.items() if k not in _NOT_NEEDED}))
    notes = []
    running = regulating(net)
    own["controller"] = (running if controls else running.iloc[:0]).copy()
    if len(running) and not controls:
        notes.append(
            "Controllers are not run, so taps and set points stay as they are stored: "
            f"{listing(describe(running))}."
        )
    options, applied = own.get("user_pf_options") or {}, SOLVER_OPTIONS | RESULT_OPTIONS
    own["user_pf_options"] = {
        name: value
        for name, value in options.items()
        if name in applied and not (name in SOLVER_OPTIONS and str(value) in ("results", "auto"))
    }
    if ignored := [name for name in options if name not in applied | _IDLE_OPTIONS]:
        notes.append(f"These power flow options of the net are ignored: {listing(ignored)}.")

    for table in net_checks.NUMBER_COLUMNS:
        if len(own[table]):
            own[table] = _with_plain_types(own[table], table)
    for table in net_checks.UNSUPPORTED_TABLES:
        if isinstance(own.get(table), pd.DataFrame):
            own[table] = own[table].iloc[:0]
    if len(own.line):
        own.line["max_i_ka"] = own.line.max_i_ka.where(own.line.max_i_ka < _UNRATED_KA)
    if len(own.trafo):  # the impedance is stated on `sn_mva`, so the derating factor is cleared
        own.trafo["df"] = own.trafo.df.where(own.trafo.sn_mva < _UNRATED_MVA)
    own[GIVEN_IMPEDANCES] = {}
    mended = _fuse_tiny_switches(own) + _give_lines_reactance(own)
    return own, notes + ([] if ONLY_SUFFIX_ENTRY in net else mended)  # a map gives no figures


def scratch_copy(net: pandapowerNet) -> pandapowerNet:
    """Return a copy whose tables may change. The objects in their cells are shared."""
    scratch = copy.copy(net)
    for key, value in net.items():
        # Half the tables are pandapower's templates for results, which it only ever copies.
        if isinstance(value, pd.DataFrame | dict) and not key.startswith("_empty_res_"):
            scratch[key] = value.copy()
    return scratch


def rated_switches(net: pandapowerNet) -> pd.DataFrame:
    """Return the switches of a working copy that have a rating and a current in pandapower."""
    if not len(switch := net.switch) or not (switch.in_ka > 0).any():
        return switch.iloc[:0]
    return switch[
        (switch.in_ka > 0) & (switch.et.isin(["l", "t"]) | (switch.et == "b") & (switch.z_ohm > 0))
    ]


def shorten_coupler_chains(net: pandapowerNet) -> None:
    """Join each group of buses that ideal switches fuse as a star, if chains could be long."""
    if (net.switch.et == "b").sum() <= _MOST_CHAINED_COUPLERS:
        return
    fusing, by_bus = fused_groups(net)
    live, groups = by_bus.index, by_bus.to_numpy()
    hubs = np.unique(groups, return_index=True)[1][groups]
    is_spoke = hubs != np.arange(len(live))
    star = fusing.iloc[: is_spoke.sum()].assign(bus=live[is_spoke], element=live[hubs[is_spoke]])
    net["switch"] = pd.concat([net.switch.drop(fusing.index), star])


def _with_plain_types(frame: pd.DataFrame, table: str) -> pd.DataFrame:
    whole = [*net_checks.BUS_COLUMNS.get(table, ()), *(["element"] if table == "switch" else [])]
    for column in whole:
        frame[column] = pd.to_numeric(frame[column]).astype(np.int64)
    for column in net_checks.flag_columns(table):
        frame[column] = frame[column].astype(bool)
    for column in frame.columns.intersection(net_checks.OPTIONAL_FLAGS):
        frame[column] = frame[column].isin([True]).astype(bool)
    for column in net_checks.number_columns(table):
        # Only rows out of service can still hold gaps, and pandapower multiplies those by zero.
        values = net_checks.numbers_in(frame[column])
        frame[column] = values.where(np.isfinite(values), 1.0)
    for column in net_checks.number_columns(table, net_checks.OPTIONAL_NUMBERS):
        frame[column] = net_checks.numbers_in(frame[column]) if column in frame else np.nan
    for rules in (net_checks.ZERO_SEQUENCE_NUMBERS, net_checks.TEMPERATURE_NUMBERS):
        for column in frame.columns.intersection(net_checks.number_columns(table, rules)):
            frame[column] = net_checks.numbers_in(frame[column])
    return frame


def _fuse_tiny_switches(net: pandapowerNet) -> list[str]:
    if not len(switch := net.switch):
        return []
    switch["z_ohm"] = switch.z_ohm.fillna(0.0)
    z_pu = switch.z_ohm / net.bus.vn_kv.loc[switch.bus].to_numpy() ** 2
    if not (is_tiny := (switch.et == "b") & (z_pu > 0) & (z_pu < _LEAST_IMPEDANCE_PU)).any():
        return []
    net[GIVEN_IMPEDANCES]["switch", "z_ohm"] = switch.z_ohm.copy()
    switch.loc[is_tiny, "z_ohm"] = 0.0
    return [f"Switches of negligible impedance count as ideal: {listing(switch.index[is_tiny])}."]


def _give_lines_reactance(net: pandapowerNet) -> list[str]:
    if not len(line := net.line):
        return []
    least_ohm = _LEAST_IMPEDANCE_PU * net.bus.vn_kv.loc[line.from_bus].to_numpy() ** 2
    km = line.length_km / line.parallel
    is_tiny = np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) * km < least_ohm
    if not (is_changed := is_tiny | (line.x_ohm_per_km == 0)).any():
        return []
    per_km = ["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km"]
    net[GIVEN_IMPEDANCES] |= {("line", name): line[name].copy() for name in [*per_km, "length_km"]}
    zero_sequence = line.columns.intersection(["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"])
    line.loc[km == 0, [*per_km, *zero_sequence]] = 0.0
    line.loc[km == 0, "length_km"] = 1.0
    line.loc[is_changed, "x_ohm_per_km"] = line.r_ohm_per_km * _REACTANCE_PER_RESISTANCE
    line.loc[is_tiny, "x_ohm_per_km"] = least_ohm * line.parallel / line.length_km
    if "x0_ohm_per_km" in line:
        line.loc[km == 0, "x0_ohm_per_km"] = line.x_ohm_per_km
    return [
        "Lines with next to no reactance are given a negligible one, which pandapower needs: "
        f"{listing(line.index[is_changed])}."
    ]
