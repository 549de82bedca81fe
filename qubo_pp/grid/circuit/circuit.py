"""A grid in per unit, and its power flow by the implicit Z-bus method (Chen et al., 1991).

One sparse factorisation serves every iteration and every time step of a configuration. That makes
it cheap enough to rank hundreds of candidates, or to run a year of steps.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qubo_pp.grid.circuit import kernels
from qubo_pp.grid.circuit.branches import Branches
from qubo_pp.grid.circuit.controls import Controls
from qubo_pp.grid.circuit.readings import AcFlow
from qubo_pp.grid.circuit.sparse_lu import Factors
from qubo_pp.topology.graph import Tree
from qubo_pp.topology.network import KW_PER_PU

# The method converges linearly. A step that needs more iterations is close to voltage collapse.
_TOLERANCE_PU = 1e-9
_MOST_ITERATIONS = 100
# After so many, a few slow steps go on alone, so that the others need not keep iterating.
_USUAL_ITERATIONS = 15
# No real current causes this much across the stand-in for an ideal switch.
_MOST_SWITCH_DROP_PU = 1e-4
# A period returns to the same few tap positions.
_CACHED_FACTORISATIONS = 64
_PER_TERMINAL = (
    *("source_voltage", "held_vm_pu", "q_range_mvar", "shunt", "demand_mva"),
    *("current_share", "impedance_share", "share_rank", "generation_mw"),
)


@dataclass(frozen=True, eq=False)
class Circuit:
    """Terminals are pandapower's buses after fusing, with star points and open line ends.

    Attributes:
        branches: Every branch, with the switchable ones closed.
        link_branches: The branch of each link of the network.
        open_admittance: For each link, what is left of it when it is open: a line that stays
            connected at one end still draws its charging current.
        terminal_nodes: The network's node of each terminal.
        bus_terminals: The terminal of each bus in service, or -1 if it can have no supply.
        rated_count: The number of rows of `Readings.loading_percent`.
        source_voltage: The voltage of each terminal that is a source, else 0.
        held_vm_pu: The voltage size that a generator holds at each terminal, else 0.
        shunt: The admittance to ground at each terminal.
        demand_mva: The power drawn at each terminal at 1 pu, a column per step.
        current_share: The share of it that is constant current, as P share + j Q share.
        impedance_share: The share that is constant impedance, likewise.
        generation_mw: The power that voltage-holding generators feed in, a column per step.
        q_range_mvar: The least and most reactive power with which they do; infinite if unlimited.
        share_rank: Terminals that a closed coupler fuses all take the shares of the one that ranks
            highest, as in pandapower; -1 without loads.
        switch_branches: The branch whose current each rated switch carries, or -1.
        switch_rating_pu: The switch's rating at each end of that branch; NaN where it does not sit.
        controls: The controllers that run with each power flow.
        unmodelled_controllers: The indices of the net's other controllers, which it cannot run.
        inverter_mva: The power of each generator that they set, before they act, a column per step.
        inverter_draw: What one MVA of that draws at its terminal: its scaling, and its sign.
        source_gain: Each terminal's factor on `source_voltage` at each step, if that changes.
        start_settings: Where each regulator starts at each step, if not from its stored setting.
        planning_count: So many of the last steps are planning cases, and are read apart.
    """

    branches: Branches
    link_branches: np.ndarray
    open_admittance: np.ndarray
    terminal_nodes: np.ndarray
    bus_terminals: np.ndarray
    rated_count: int
    source_voltage: np.ndarray
    held_vm_pu: np.ndarray
    shunt: np.ndarray
    demand_mva: np.ndarray
    current_share: np.ndarray
    impedance_share: np.ndarray
    generation_mw: np.ndarray
    q_range_mvar: np.ndarray
    share_rank: np.ndarray
    switch_branches: np.ndarray
    switch_rating_pu: np.ndarray
    controls: Controls | None = None
    unmodelled_controllers: tuple[int, ...] = ()
    inverter_mva: np.ndarray = field(default_factory=lambda: np.zeros((0, 1), complex))
    inverter_draw: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))
    source_gain: np.ndarray | None = None
    start_settings: np.ndarray | None = None
    planning_count: int = 0

    @property
    def step_count(self) -> int:
        return self.demand_mva.shape[1]

    def at_steps(self, steps: np.ndarray | slice) -> Circuit:
        names = ["demand_mva", "generation_mw"]
        names += ["inverter_mva", "inverter_draw"] if len(self.inverter_mva) else []
        names += [n for n in ("source_gain", "start_settings") if getattr(self, n) is not None]
        columns = {name: getattr(self, name)[:, steps] for name in names}
        return replace(self, planning_count=0, **columns)

    def restricted(
        self, terminals: np.ndarray, branches: np.ndarray, links: np.ndarray, nodes: np.ndarray
    ) -> Circuit:
        """Return the part with these terminals, branches and links, each given by index.

        `nodes` is the new node of each terminal. The part's readings keep the rows of the whole,
        with NaN for whatever lies outside.
        """
        new_terminal = _renumbering(terminals, len(self.shunt))
        new_branch = _renumbering(branches, len(self.branches.ends))
        rows = {each.name: getattr(self.branches, each.name)[branches] for each in fields(Branches)}
        return replace(
            self,
            branches=Branches(**rows | {"ends": new_terminal[rows["ends"]]}),
            link_branches=new_branch[self.link_branches[links]],
            open_admittance=self.open_admittance[links],
            terminal_nodes=nodes,
            bus_terminals=new_terminal[self.bus_terminals],
            switch_branches=new_branch[self.switch_branches],
            controls=self.controls and self.controls.renumbered(new_terminal, new_branch),
            source_gain=None if self.source_gain is None else self.source_gain[terminals],
            **{name: getattr(self, name)[terminals] for name in _PER_TERMINAL},
        )

    def solve(self, state: Tree) -> AcFlow:
        """Run the power flow with the open links of `state`, which need not be radial."""
        return Configured(self, state).solve(self).with_planning_apart(self.planning_count)

    def bus_voltages(self, state: Tree) -> np.ndarray:
        """Return the complex voltage of each bus in service at each step; NaN if it has none."""
        configured = Configured(self, state)
        return configured.stored.at_buses(configured.voltages(self)[0])


class Configured:
    """A circuit in one configuration, ready to be solved for any powers, with its controls."""

    def __init__(self, circuit: Circuit, state: Tree) -> None:
        self._circuit, self._state, self._controls = circuit, state, circuit.controls
        self.stored = _Factored(circuit, state, circuit.branches.admittance, circuit.shunt)
        # Not `lru_cache`, whose cycle would keep the factors until the collector next runs.
        self._by_settings: dict[tuple[float, ...], _Factored] = {}

    def solve(self, powers: Circuit) -> AcFlow:
        """Run the power flow with the demand and generation of `powers`."""
        voltage, drawn, settings = self.voltages(powers)
        if self._controls is None:
            return self.stored.read(voltage, drawn)
        groups = list(_equal_columns(settings))
        parts = [self._factored(key).read(voltage[:, at], drawn[:, at]) for key, at in groups]
        flow = AcFlow.joined(parts, np.argsort(np.concatenate([at for _, at in groups])))
        taps = self._controls.tap_positions(settings) + 0 * flow.loss_kw
        return replace(flow, further={**flow.further, "tap_pos": taps})

    def voltages(self, powers: Circuit) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each terminal's voltage and current, and the regulators' settings.

        The voltages are NaN in steps that diverge, or in which the controls do not settle.
        """
        if (controls := self._controls) is None:
            voltage, drawn = self.stored.voltages(powers)
            return voltage, drawn, np.zeros((0, powers.step_count))
        voltage, drawn = np.zeros((2, *powers.demand_mva.shape), complex)
        stored_mva = np.broadcast_to(
            powers.inverter_mva, (len(powers.inverter_mva), powers.step_count)
        )
        watched = np.union1d(controls.regulators.terminals, controls.inverter_terminals)
        watched = watched[(watched >= 0) & self.stored.is_live[watched]]
        placed = np.flatnonzero(controls.inverter_terminals >= 0)

        def flow(steps: np.ndarray, settings: np.ndarray, inverter_mva: np.ndarray) -> np.ndarray:
            for key, group in _equal_columns(settings):
                at = steps[group]
                part = powers.at_steps(at)
                if len(placed):
                    change_mva = (inverter_mva[:, group] - part.inverter_mva) * part.inverter_draw
                    terminals = controls.inverter_terminals[placed]
                    np.add.at(part.demand_mva, terminals, change_mva[placed])
                voltage[:, at], drawn[:, at] = self._factored(key).voltages(part)
            vm_pu = np.full((len(voltage) + 1, len(steps)), np.nan)
            vm_pu[watched] = np.abs(voltage[np.ix_(watched, steps)])
            return vm_pu

        settings, hunting_steps = controls.settle(flow, stored_mva, powers.start_settings)
        voltage[:, hunting_steps] = np.nan
        return voltage, drawn, settings

    def _factored(self, key: tuple[float, ...]) -> _Factored:
        known = self._by_settings
        known[key] = factored = known.pop(key, None) or self._factorise(key)
        if len(known) > _CACHED_FACTORISATIONS:
            del known[next(iter(known))]
        return factored

    def _factorise(self, key: tuple[float, ...]) -> _Factored:
        assert self._controls is not None
        circuit, regulators, taps = (
            self._circuit,
            self._controls.regulators,
            self._controls.tap_tables,
        )
        if (settings := np.array(key)).tolist() == regulators.stored.tolist():
            return self.stored
        admittance, shunt = circuit.branches.admittance.copy(), np.append(circuit.shunt, 0)
        admittance[taps.branches[taps.branches >= 0]] = taps.at(settings)[taps.branches >= 0]
        added = regulators.shunt_per_step * (settings - regulators.stored)
        np.add.at(shunt, regulators.terminals, added)
        return _Factored(circuit, self._state, admittance, shunt[:-1])


class _Factored:
    """One configuration with every tap and shunt fixed, and its admittance matrix factorised."""

    @np.errstate(all="ignore")
    def __init__(
        self, circuit: Circuit, state: Tree, admittance: np.ndarray, shunt: np.ndarray
    ) -> None:
        self._circuit, self._node_count = circuit, state.graph.node_count
        branches, opened = circuit.branches, list(state.open_links)
        self._admittance, end_shunt = admittance.copy(), branches.shunt.copy()
        self._admittance[circuit.link_branches[opened]] = circuit.open_admittance[opened]
        end_shunt[circuit.link_branches[opened]] = circuit.open_admittance[opened].sum(axis=2)
        self._couplers = branches.ends[branches.is_ideal_switch & (self._admittance[:, 0, 1] != 0)]
        self._shunt = shunt.copy()
        np.add.at(self._shunt, branches.ends, end_shunt)
        self.is_live = state.depth[circuit.terminal_nodes] >= 0
        self._is_free = self.is_live & (circuit.source_voltage == 0)
        pattern = branches.pattern(len(circuit.shunt))
        self._factors = Factors.of(pattern, branches.ends, self._admittance, shunt, self._is_free)
        self._no_load = self._unloaded(circuit.source_voltage[:, None])

    @np.errstate(all="ignore")
    def voltages(self, powers: Circuit) -> tuple[np.ndarray, np.ndarray]:
        """Return each terminal's voltage and the current it draws; NaN in steps that diverge."""
        voltage, drawn = self._within_q_limits(powers)
        joined = voltage[self._couplers]
        # Two set points cannot both hold across a switch that has no impedance.
        is_torn = (np.abs(joined[:, 0] - joined[:, 1]) > _MOST_SWITCH_DROP_PU).any(axis=0)
        voltage[:, is_torn | np.isnan(voltage).any(axis=0)] = np.nan
        return voltage, drawn

    def at_buses(self, values: np.ndarray) -> np.ndarray:
        """Return the rows of `values` for the buses in service, with NaN for those not supplied."""
        terminals = self._circuit.bus_terminals
        values = values[terminals]
        values[(terminals < 0) | ~self.is_live[terminals]] = np.nan
        return values

    @np.errstate(all="ignore")
    def read(self, voltage: np.ndarray, drawn: np.ndarray) -> AcFlow:
        """Return the losses, loadings and currents that go with the terminals' solution."""
        circuit, branches, admittance = self._circuit, self._circuit.branches, self._admittance
        step_count = voltage.shape[1]
        turn = np.exp(-1j * np.angle(self._no_load))
        node_currents = np.zeros((self._node_count, step_count), complex)
        node_currents[circuit.terminal_nodes] = (drawn + self._shunt[:, None] * voltage) * turn
        node_currents[0] = 0

        loss_pu, percent = np.empty((2, len(admittance), step_count))
        kernels.read_branches(
            branches.ends, admittance, 100 / branches.rating_pu, voltage, loss_pu, percent
        )
        loading = np.full((circuit.rated_count, step_count), np.nan)
        for rated in branches.rated_layers:
            rows = branches.rated_rows[rated]
            loading[rows] = np.fmax(loading[rows], percent[rated])
        diverged = np.where(np.isnan(voltage[0]), np.nan, 0.0)
        return AcFlow(
            loss_kw=KW_PER_PU * loss_pu[branches.loses].sum(axis=0) + diverged,
            line_loss_kw=KW_PER_PU * loss_pu[branches.is_line].sum(axis=0) + diverged,
            bus_vm_pu=self.at_buses(np.abs(voltage)),
            loading_percent=loading,
            node_currents_pu=node_currents,
            link_loading_percent=percent[circuit.link_branches],
            further=self._switch_readings(voltage),
        )

    def _unloaded(self, source_voltage: np.ndarray) -> np.ndarray:
        """Return the voltages without any load, for each column of the sources' voltages."""
        ends, fed_in = self._circuit.branches.ends, np.zeros(source_voltage.shape, complex)
        for near, far in ((0, 1), (1, 0)):
            fed = np.flatnonzero(source_voltage[ends[:, far], 0])
            from_source = self._admittance[fed, near, far, None] * source_voltage[ends[fed, far]]
            np.subtract.at(fed_in, ends[fed, near], from_source)
        return source_voltage + self._factors.solve(fed_in)

    def _switch_readings(self, voltage: np.ndarray) -> dict[str, np.ndarray]:
        circuit = self._circuit
        if not len(own := circuit.switch_branches):
            return {}
        unused, percent = np.empty((2, len(own), voltage.shape[1]))
        if len(self._admittance):
            ends, per_pu = circuit.branches.ends[own], 100 / circuit.switch_rating_pu
            kernels.read_branches(ends, self._admittance[own], per_pu, voltage, unused, percent)
        percent[own < 0] = np.nan
        return {"switch_loading_percent": percent}

    def _within_q_limits(self, powers: Circuit) -> tuple[np.ndarray, np.ndarray]:
        """Fix each generator that passes a Q limit at that limit, and solve again (PV to PQ)."""
        voltage, drawn, held, q_mvar = self._iterate(powers)
        if not len(held):
            return voltage, drawn
        least, most = powers.q_range_mvar[held].T[..., None]
        fixed_mvar = np.where(q_mvar > most, most, np.where(q_mvar < least, least, np.inf))
        for key, steps in _equal_columns(fixed_mvar):
            if (is_fixed := np.isfinite(key)).any():
                part = replace(powers.at_steps(steps), held_vm_pu=powers.held_vm_pu.copy())
                part.held_vm_pu[held[is_fixed]] = 0
                part.demand_mva[held[is_fixed]] -= 1j * np.array(key)[is_fixed, None]
                voltage[:, steps], drawn[:, steps] = self._within_q_limits(part)
        return voltage, drawn

    def _share_terminals(self) -> np.ndarray | slice:
        """Return the terminal whose shares of constant current and impedance each one takes."""
        if not len(self._couplers):
            return slice(None)
        rank, joins = self._circuit.share_rank, tuple(self._couplers.T)
        fused = sparse.coo_array((np.ones(len(self._couplers)), joins), (len(rank), len(rank)))
        groups, order = connected_components(fused, directed=False)[1], np.argsort(rank)
        highest = np.zeros(len(rank), int)
        highest[groups[order]] = order
        return highest[groups]

    def _iterate(self, powers: Circuit) -> tuple[np.ndarray, ...]:
        """Return the voltages and currents, and the held terminals with their generators' Mvar."""
        demand, no_load = powers.demand_mva, self._no_load
        if powers.source_gain is not None:
            no_load = self._unloaded(self._circuit.source_voltage[:, None] * powers.source_gain)
        no_load = np.ascontiguousarray(no_load)
        depends_on_voltage = powers.current_share.any() or powers.impedance_share.any()
        if depends_on_voltage:
            taken = self._share_terminals()
            shares = powers.current_share[taken, None], powers.impedance_share[taken, None]
        power = nominal = np.ascontiguousarray(demand - powers.generation_mw)
        held = np.flatnonzero(powers.held_vm_pu * self._is_free)
        mvar_per_pu = _reactive_gain(self._factors, no_load[:, 0], held)

        voltage = np.repeat(no_load, powers.step_count // no_load.shape[1], axis=1)
        scratch, squared_change = np.empty_like(voltage), np.empty(powers.step_count)
        slow = np.zeros(0, int)
        for iteration in range(_MOST_ITERATIONS):
            if depends_on_voltage:
                size = np.abs(voltage)
                extra = shares[0] * (size - 1) + shares[1] * (size**2 - 1)
                power = nominal + demand.real * extra.real + 1j * demand.imag * extra.imag
            kernels.iterate(self._factors, no_load, power, voltage, scratch, squared_change)
            error = np.sqrt(squared_change)
            if len(held):
                shortfall = powers.held_vm_pu[held, None] - np.abs(voltage[held])
                nominal[held] -= 1j * (mvar_per_pu @ shortfall)
                error = np.maximum(error, np.abs(shortfall).max(axis=0))
            is_open = error > _TOLERANCE_PU
            if not is_open.any():
                break
            if iteration >= _USUAL_ITERATIONS and 4 * is_open.sum() < len(is_open):
                slow = np.flatnonzero(is_open)
                break
        voltage[:, ~(error <= _TOLERANCE_PU)] = np.nan
        drawn = np.conj(power / voltage)
        drawn[~self._is_free] = 0
        mvar = (demand[held] - nominal[held]).imag + 0 * voltage[0].real
        if len(slow):
            voltage[:, slow], drawn[:, slow], _, mvar[:, slow] = self._iterate(
                powers.at_steps(slow)
            )
        return voltage, drawn, held, mvar


def _equal_columns(cells: np.ndarray) -> Iterator[tuple[tuple[float, ...], np.ndarray]]:
    """Yield each distinct column of `cells`, with the numbers of the columns that equal it."""
    columns: dict[tuple[float, ...], list[int]] = {}
    for number, column in enumerate(cells.T.tolist()):
        columns.setdefault(tuple(column), []).append(number)
    return ((column, np.array(numbers)) for column, numbers in columns.items())


def _renumbering(kept: np.ndarray, count: int) -> np.ndarray:
    """Return the new number of each of `count` items, or -1. Item -1 stays -1."""
    numbers = np.full(count + 1, -1)
    numbers[kept] = np.arange(len(kept))
    return numbers


def _reactive_gain(factors: Factors, no_load: np.ndarray, held: np.ndarray) -> np.ndarray:
    """Return the reactive power that generators need to raise the `held` voltages by 1 pu."""
    if not len(held) or np.isnan(no_load).any():
        return np.zeros((len(held), len(held)))
    unit_injection = np.zeros((len(no_load), len(held)), complex)
    unit_injection[held, np.arange(len(held))] = np.conj(1j / no_load[held])
    direction = np.exp(-1j * np.angle(no_load[held]))[:, None]
    return np.linalg.pinv((direction * factors.solve(unit_injection)[held]).real)
