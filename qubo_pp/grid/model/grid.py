"""One net, checked and modelled: the adapter's face towards the rest of the package."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from qubo_pp._utils.wording import counted, listing
from qubo_pp.errors import OptionError, check_number
from qubo_pp.grid.cases.cases import STORED_LOAD, Cases
from qubo_pp.grid.circuit.case_model import CaseModel
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.circuit.readings import RATED_TABLES, TAPPED_TABLES
from qubo_pp.grid.model.bus_graph import fused_groups
from qubo_pp.grid.model.dead_parts import idle_buses
from qubo_pp.grid.model.names import Rows, find_rows, find_switchgear
from qubo_pp.grid.model.net_checks import BUS_COLUMNS
from qubo_pp.grid.model.network import mismatched_links, model_net
from qubo_pp.grid.model.protection import Protection
from qubo_pp.grid.model.switchable import choose_switchable, parse_policy
from qubo_pp.grid.model.switchgear import Switchgear, name_of
from qubo_pp.grid.model.tap_changers import regulate_taps
from qubo_pp.grid.model.working_copy import rated_switches
from qubo_pp.options import Policy
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.network import Network

# A voltage limit above this is a percentage, or in kV.
_HIGHEST_PLAUSIBLE_PU = 3.0
# The model holds about 250 bytes for each.
MOST_MODELLED_BUS_STEPS = 40_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Holds a private copy of the net. Nothing here changes the caller's.

    Attributes:
        cases: What every state is judged at: the stored load or a period, and planning cases.
        case_model: Translates those, or any other cases, into the circuit.
        modelled_steps: The steps that `network` and `circuit` hold: all, unless the period is long.
        open_as_stored: The links that are open in `net`.
        fixed_meshed: The elements in loops that nothing can open.
        power_flow: The name of the reference, which has the last word.
        solves_phases: Whether that gives each phase, and `takes_cases` whether it can run cases.
        held: A warning for each controller or option of the net that is not run.
        cautions: Other warnings on how the grid is modelled.
        tap_set_point: The set point of the tap controllers that were added, if any.
    """

    net: pandapowerNet
    switchgear: Switchgear
    network: Network
    circuit: Circuit
    cases: Cases
    case_model: CaseModel
    modelled_steps: np.ndarray
    open_as_stored: Configuration
    fixed_meshed: list[str]
    notes: tuple[str, ...]
    name: str = "net"
    power_flow: str = "fast"
    solves_phases: bool = False
    takes_cases: bool = True
    held: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    tap_set_point: float | str | None = None

    @property
    def profiles(self) -> Cases | None:
        """The period over which the loss counts, or None if it is that of one snapshot."""
        return None if self.cases.labels == (STORED_LOAD,) else self.cases

    @cached_property
    def mismatched_links(self) -> list[int]:
        return mismatched_links(self.network, self.circuit)

    @cached_property
    def protection(self) -> Protection:
        return Protection(self.net, self.network, self.switchgear)

    @cached_property
    def source_buses(self) -> np.ndarray:
        """The buses that only closed ideal switches part from a source today."""
        terminals, groups = self.circuit.bus_terminals, fused_groups(self.net)[1][self.buses]
        is_source = (terminals >= 0) & (self.circuit.source_voltage[terminals] != 0)
        return self.buses[groups.isin(groups[is_source]).to_numpy()]

    @cached_property
    def feeders_today(self) -> pd.Series:
        """For each bus in service, the node in `protection` of its feeder's first line, or -1."""
        heads = self.protection.feeders(self.network.open_today)
        return pd.Series(heads[self.protection.nodes("bus", self.buses)], self.buses)

    @cached_property
    def buses(self) -> np.ndarray:
        """The bus of each row of `Readings.bus_vm_pu`."""
        return self.net.bus.index[self.net.bus.in_service].to_numpy()

    @cached_property
    def rated(self) -> list[tuple[str, int]]:
        """The table and index of each row of `Readings.loading_percent`."""
        return [(table, index) for table in RATED_TABLES for index in self.net[table].index]

    def element_of(self, reading: str, row: int) -> tuple[str, int]:
        """Return the table and index of a row of a reading."""
        if reading == "switch_loading_percent":
            return "switch", int(self._rated_switches[row])
        if reading in ("loading_percent", "tap_pos"):
            table, index = self.rated[row + (len(self.net.line) if reading == "tap_pos" else 0)]
            return table, int(index)
        return "bus", int(self.buses[row])

    @cached_property
    def _rated_switches(self) -> np.ndarray:
        return rated_switches(self.net).index.to_numpy()

    @cached_property
    def fast_solver_gaps(self) -> list[str]:
        """What changes the power flow of this net, and is unknown to the fast solver."""
        net, options = self.net, self.net.user_pf_options
        gaps = [f"controller {index}" for index in self.circuit.unmodelled_controllers]
        gaps += [name for name in ("tdpf", "distributed_slack") if options.get(name)]
        has_transformers = any(len(net[table]) for table in TAPPED_TABLES)
        return gaps + ["trafo_loading"] * (
            has_transformers and options.get("trafo_loading") == "power"
        )

    @cached_property
    def unreachable_buses(self) -> list[int]:
        """The buses in service that no state of the switchable elements supplies."""
        return sorted(self.buses[self.circuit.bus_terminals < 0].tolist())

    @cached_property
    def idle_buses(self) -> set[int]:
        """The buses that are dead today and have no customer, so that they may stay dead."""
        return idle_buses(self.net)

    def idle_ties(self, open_links: Configuration) -> list[int]:
        """Return the open links at the idle buses that a state energises to feed nobody."""
        if not self.idle_buses:
            return []
        network, terminals = self.network, self.circuit.bus_terminals
        is_needed = np.zeros((network.node_count, 1))
        needed = terminals[(terminals >= 0) & ~np.isin(self.buses, list(self.idle_buses))]
        is_needed[self.circuit.terminal_nodes[needed]] = 1
        is_in_vain = network.tree(open_links).downstream(is_needed)[:, 0] == 0
        return [link for link in sorted(network.open_today) if is_in_vain[network.ends[link]].any()]

    @property
    def warnings(self) -> list[str]:
        return [*self.held, *self.cautions, *self.unreachable_warnings()]

    def unreachable_warnings(self) -> list[str]:
        if not (buses := [bus for bus in self.unreachable_buses if bus not in self.idle_buses]):
            return []
        net, gear = self.net, self.switchgear
        open_ends = {
            "": net.line.loc[sorted(gear.open_lines), ["from_bus", "to_bus"]],
            "switch:": net.switch.loc[sorted(gear.open_bus_switches), ["bus", "element"]],
        }
        ways_in = [
            f"{prefix}{index}"
            for prefix, ends in open_ends.items()
            for index in ends.index[ends.isin(buses).any(axis=1)]
            if ends.loc[index].isin(self.buses).all()
        ]
        advice = f" Open there, and could be added to `switchable`: {listing(ways_in)}."
        return [
            f"Nothing that may be switched supplies {counted(len(buses), 'bus')}, so whatever is "
            f"connected there is left out: {listing(buses)}.{advice if ways_in else ''}"
        ]

    def name_of(self, table: str, index: int) -> str:
        return name_of(self.net[table], index)

    def actions(self, open_links: Configuration) -> list[Action]:
        """Return the edits that lead from the stored state to `open_links`, closings first."""
        changed = open_links ^ self.open_as_stored
        actions = [action for link in sorted(changed) for action in self.link_actions(link)]
        return sorted(actions, key=lambda action: action.operation)

    def link_actions(self, link: int) -> list[Action]:
        return self.switchgear.actions(*self.network.element(link))

    def open_indices(self, open_links: Configuration, table: str) -> list[int]:
        """Return every open "line" or bus-bus "switch", switchable or not."""
        gear, network = self.switchgear, self.network
        today = gear.open_lines if table == "line" else gear.open_bus_switches
        changed = network.indices(open_links ^ self.open_as_stored, table)
        return sorted(int(index) for index in today.symmetric_difference(changed))

    def add_controllers(self, net: pandapowerNet) -> None:
        """Give the caller's `net` the tap controllers that were asked for, if any."""
        if self.tap_set_point is not None:
            regulate_taps(net, self.tap_set_point)

    def limits(
        self, min_vm_pu: float | None, max_vm_pu: float | None, max_loading_percent: float | None
    ) -> tuple[Limit, ...]:
        """Return the net's own limits, each replaced by the given one unless that is None."""
        check_number("min_vm_pu", min_vm_pu)
        check_number("max_vm_pu", max_vm_pu)
        check_number("max_loading_percent", max_loading_percent)
        for name, vm_pu in (("min_vm_pu", min_vm_pu), ("max_vm_pu", max_vm_pu)):
            if vm_pu is not None and vm_pu > _HIGHEST_PLAUSIBLE_PU:
                raise OptionError(f"{name} is per unit, as in 0.95, and {vm_pu:g} is too high.")
        if min_vm_pu is not None and max_vm_pu is not None and min_vm_pu > max_vm_pu:
            raise OptionError(f"min_vm_pu {min_vm_pu} is above max_vm_pu {max_vm_pu}.")
        bus = self.net.bus[self.net.bus.in_service]
        frames = [self.net[table] for table in RATED_TABLES if len(self.net[table])]
        loading = np.concatenate([[], *(frame.max_loading_percent for frame in frames)])
        # pandapower fills these columns with 0 for elements that were given no limit.
        choices = {
            "min_vm_pu": (bus.min_vm_pu.to_numpy(), min_vm_pu),
            "max_vm_pu": (np.where(bus.max_vm_pu > 0, bus.max_vm_pu, np.nan), max_vm_pu),
            "max_loading_percent": (np.where(loading > 0, loading, 100.0), max_loading_percent),
        }
        if len(self._rated_switches):
            choices["max_switch_loading_percent"] = np.full(len(self._rated_switches), 100.0), None
        return tuple(
            Limit(kind, own if asked is None else np.full(len(own), asked), asked is not None)
            for kind, (own, asked) in choices.items()
        )


def model_grid(
    net: pandapowerNet,
    switchable: Policy,
    cases: Cases,
    kept_closed: Rows = (),
    *,
    outages: Rows = (),
    outages_option: str = "open lines",
    couplers: Rows | None = None,
    most_bus_steps: int = MOST_MODELLED_BUS_STEPS,
) -> Grid:
    """Model the working copy `net`.

    Args:
        kept_closed: What is to be closed, even if it supplies nobody.
        outages: Lines that are to open, whether or not the policy makes them switchable.
        outages_option: What an error calls them.
        couplers: If given, the bus-bus switches that are to be open, while all others close.
        most_bus_steps: A longer period is modelled on typical steps.
    """
    gear = Switchgear(net, parse_policy(net, switchable))
    to_open = [
        row for row in find_switchgear(net, outages, outages_option) if not gear.is_open(*row)
    ]
    asked = {index for table, index in to_open if table == "line"}
    to_close = find_switchgear(net, kept_closed, "keep-closed")
    lines, switches, notes = choose_switchable(net, gear.policy, asked, to_close)
    switches |= {index for table, index in to_open if table == "switch"}
    if added := asked - lines:
        notes.append(f"Opened as asked, though not switchable: line {listing(sorted(added))}.")
    if couplers is not None:
        opened = find_rows(net, "switch", couplers, "bus-bus switches to open")
        switches |= gear.open_bus_switches.symmetric_difference(opened)
    lines = (lines | added) & _between_live_buses(net, "line", BUS_COLUMNS["line"])
    switches &= _between_live_buses(net, "switch", ("bus", "element"))
    network, circuit, model, steps, meshed = model_net(
        net, gear, lines, switches, cases, most_bus_steps
    )
    notes += _modelling_notes(net, meshed)
    return Grid(
        net, gear, network, circuit, cases, model, steps, network.open_today, meshed, tuple(notes)
    )


def _between_live_buses(net: pandapowerNet, table: str, columns: tuple[str, ...]) -> set[int]:
    is_live = net[table][list(columns)].isin(set(net.bus.index[net.bus.in_service])).all(axis=1)
    return set(net[table].index[is_live].tolist())


def _modelling_notes(net: pandapowerNet, fixed_meshed: list[str]) -> list[str]:
    notes = []
    if len(dead := net.bus.index[~net.bus.in_service]):
        stranded = [
            f"{table} {index}"
            for table, columns in BUS_COLUMNS.items()
            if table != "switch" and len(rows := net[table])
            for index in rows.index[
                rows.in_service & rows[list(columns)].isin(set(dead)).any(axis=1)
            ]
        ]
        cut_off = f" That cuts off {listing(stranded)}." if stranded else ""
        notes.append(f"{counted(len(dead), 'bus')} out of service: {listing(dead)}.{cut_off}")
    if fixed_meshed:
        elements = listing(fixed_meshed)
        notes.append(f"Loops that no switchable element can open stay closed: {elements}.")
    if len(net.dcline) and net.dcline.in_service.any():
        notes.append("DC lines keep their set points, and their own losses are not counted.")
    if len(net.switch):
        unchecked = net.switch.index[net.switch.in_ka > 0].difference(rated_switches(net).index)
        if len(unchecked):
            notes.append(
                "pandapower gives no current for ideal bus-bus switches and those of three-winding "
                f"transformers, so these ratings are not checked: switch {listing(unchecked)}."
            )
    has_q_limits = net.gen.filter(["min_q_mvar", "max_q_mvar"]).notna().any(axis=None)
    if has_q_limits and not net.user_pf_options.get("enforce_q_lims"):
        notes.append(
            "Generators hold their voltage past their Q limits, as the net's user_pf_options do "
            "not set enforce_q_lims."
        )
    return notes
