"""One net, checked and modelled: the adapter's face towards the rest of the package."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pandapower import pandapowerNet

from qubo_pp._utils.wording import counted, listing
from qubo_pp.adapters.names import Rows, find_rows, find_switchgear
from qubo_pp.adapters.net_checks import BUS_COLUMNS
from qubo_pp.adapters.network import mismatched_links, model_net
from qubo_pp.adapters.protection import Protection
from qubo_pp.adapters.switchable import choose_switchable, parse_policy
from qubo_pp.adapters.switchgear import Switchgear, name_of
from qubo_pp.adapters.tap_changers import check_added_controllers_run, regulate_taps, tap_notes
from qubo_pp.adapters.time_steps import Profiles
from qubo_pp.adapters.working_copy import rated_switches, working_copy
from qubo_pp.circuit.circuit import Circuit
from qubo_pp.circuit.limits import Limit
from qubo_pp.circuit.period import LoadPeriod
from qubo_pp.circuit.readings import RATED_TABLES, TAPPED_TABLES
from qubo_pp.errors import OptionError, check_number
from qubo_pp.powerflow.operation import Operation, drop_what_cannot_run, hold_controllers
from qubo_pp.powerflow.reference import Reference, ReferenceFlow
from qubo_pp.powerflow.runpp import note_reachable_tolerance
from qubo_pp.problem.options import Policy
from qubo_pp.results.records import Action
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.network import Network

# A voltage limit above this is a percentage, or in kV.
_HIGHEST_PLAUSIBLE_PU = 3.0
# The model holds about 250 bytes for each.
MOST_MODELLED_BUS_STEPS = 40_000_000
# The reference takes about a minute for so many steps. A longer period needs the fast solver.
MOST_REFERENCE_STEPS = 700
# The controllers are tried on so many steps of a period.
_TRIED_STEPS = 96


@dataclass(frozen=True, eq=False)
class Grid:
    """Holds a private copy of the net. Nothing here changes the caller's.

    Attributes:
        period: The powers at every step. A snapshot is one step.
        modelled_steps: The steps of it that `network` and `circuit` hold: all, unless it is long.
        fixed_meshed: The elements in loops that nothing can open.
        reference: The power flow that has the last word.
        held: A warning for each controller or option of the net that is not run.
        cautions: Other warnings on how the grid is modelled.
        tap_set_point: The set point of the tap controllers that were added, if any.
        known_today: The reference's flow of today's state at the first step, if it has been run.
    """

    net: pandapowerNet
    name: str
    switchgear: Switchgear
    network: Network
    circuit: Circuit
    period: LoadPeriod
    modelled_steps: np.ndarray
    fixed_meshed: list[str]
    profiles: Profiles | None
    notes: tuple[str, ...]
    reference: Reference
    held: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    tap_set_point: float | str | None = None
    known_today: ReferenceFlow | None = None

    @cached_property
    def mismatched_links(self) -> list[int]:
        return mismatched_links(self.network, self.circuit)

    @cached_property
    def protection(self) -> Protection:
        return Protection(self.net, self.network, self.switchgear)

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

    @property
    def warnings(self) -> list[str]:
        return [*self.held, *self.cautions, *self.unreachable_warnings()]

    def unreachable_warnings(self) -> list[str]:
        if not (buses := self.unreachable_buses):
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
        """Return the edits that lead from today to `open_links`, closings first."""
        changed = open_links ^ self.network.open_today
        actions = [action for link in sorted(changed) for action in self.link_actions(link)]
        return sorted(actions, key=lambda action: action.operation)

    def link_actions(self, link: int) -> list[Action]:
        return self.switchgear.actions(*self.network.element(link))

    def open_indices(self, open_links: Configuration, table: str) -> list[int]:
        """Return every open "line" or bus-bus "switch", switchable or not."""
        gear, network = self.switchgear, self.network
        today = gear.open_lines if table == "line" else gear.open_bus_switches
        changed = network.indices(open_links ^ network.open_today, table)
        return sorted(int(index) for index in today.symmetric_difference(changed))

    def power_flow(self, open_links: Configuration, step: int = 0) -> ReferenceFlow:
        return self.solved(self.actions(open_links), step)[0]

    def solved(self, edits: Sequence[Action], step: int = 0) -> tuple[ReferenceFlow, pandapowerNet]:
        """Return the reference's readings after `edits`, and the copy of the net that it solved."""
        return self.reference.run(self.net, edits, self.profiles, step)

    def add_controllers(self, net: pandapowerNet) -> None:
        """Give the caller's `net` the tap controllers that were asked for, if any."""
        if self.tap_set_point is not None:
            regulate_taps(net, self.tap_set_point)

    def circuit_at(self, steps: list[int]) -> Circuit:
        """Return the circuit with the powers of these steps of the period."""
        return self.period.at_steps(np.array(steps)).circuit()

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
    given: pandapowerNet,
    name: str,
    switchable: Policy = "auto",
    *,
    outages: Rows = (),
    outages_option: str = "open lines",
    couplers: Rows | None = None,
    profiles: Profiles | None = None,
    most_bus_steps: int = MOST_MODELLED_BUS_STEPS,
    operation: Operation | None = None,
) -> Grid:
    """Model a net that has passed `check_net`.

    Args:
        outages: Lines and bus-bus switches that are to open, whatever the policy says.
        outages_option: What an error calls them.
        couplers: If given, the bus-bus switches that are to be open, while all others close.
        most_bus_steps: A longer period is modelled on typical steps.
    """
    operation = operation or Operation()
    net, notes = working_copy(given, operation.controls)
    own_controllers = set(map(id, net.controller.object))
    if operation.tap_set_point is not None:
        notes += regulate_taps(net, operation.tap_set_point)
    added_controllers = [each for each in net.controller.object if id(each) not in own_controllers]
    notes += tap_notes(net, names_automatic=operation.controls)
    reference, cautions = operation.choose_reference(net)
    notes += reference.notes(net)
    held, today = drop_what_cannot_run(net, reference, profiles, 0)
    gear = Switchgear(net, parse_policy(net, switchable))
    to_open = [
        row for row in find_switchgear(net, outages, outages_option) if not gear.is_open(*row)
    ]
    asked = {index for table, index in to_open if table == "line"}
    lines, switches, policy_notes = choose_switchable(net, gear.policy, asked)
    notes += policy_notes
    switches |= {index for table, index in to_open if table == "switch"}
    if added := asked - lines:
        notes.append(f"Opened as asked, though not switchable: line {listing(sorted(added))}.")
    if couplers is not None:
        opened = find_rows(net, "switch", couplers, "bus-bus switches to open")
        switches |= gear.open_bus_switches.symmetric_difference(opened)
    lines = (lines | added) & _between_live_buses(net, "line", BUS_COLUMNS["line"])
    switches &= _between_live_buses(net, "switch", ("bus", "element"))
    while True:
        network, circuit, period, steps, meshed = model_net(
            net, gear, lines, switches, profiles, most_bus_steps
        )
        branches = circuit.branches
        least_pu = np.abs(branches.impedance_pu[~branches.is_ideal_switch]).min(initial=np.inf)
        note_reachable_tolerance(net, least_pu)
        if not (further := _hold_for_period(net, reference, profiles, network, circuit, steps)):
            break
        held, today = held + further, None
    check_added_controllers_run(net, added_controllers)
    notes += _modelling_notes(net, meshed) + list(profiles.notes if profiles else ())
    return Grid(
        *(net, name, gear, network, circuit, period, steps, meshed, profiles, tuple(notes)),
        reference=reference,
        held=tuple(held),
        cautions=tuple(cautions),
        tap_set_point=operation.tap_set_point,
        known_today=today if today is not None and today.converged[0] else None,
    )


def _hold_for_period(
    net: pandapowerNet,
    reference: Reference,
    profiles: Profiles | None,
    network: Network,
    circuit: Circuit,
    steps: np.ndarray,
) -> list[str]:
    """Hold the controllers that are too slow for the period, or that do not settle within it."""
    if profiles is None or not len(net.controller):
        return []
    if circuit.unmodelled_controllers and len(profiles.hours) > MOST_REFERENCE_STEPS:
        cause = f"only pandapower can run it, which is too slow beyond {MOST_REFERENCE_STEPS} steps"
        return hold_controllers(net, dict.fromkeys(circuit.unmodelled_controllers, cause))
    columns = np.unique(np.linspace(0, len(steps) - 1, _TRIED_STEPS).astype(int))
    tried, today = circuit.at_steps(columns), network.tree(network.open_today)
    if not (fails := ~tried.solve(today).converged).any():
        return []
    hunts = columns[fails & replace(tried, controls=None).solve(today).converged]
    return drop_what_cannot_run(net, reference, profiles, steps[hunts[0]])[0] if len(hunts) else []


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
