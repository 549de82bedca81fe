"""The chain hull of the branch flow model (Baran and Wu, 1989; Farivar and Low, 2013).

Each copy of a terminal has a squared voltage w. If a section feeds it, it also has the power P, Q
that arrives there and a squared current l. The equation `P^2 + Q^2 = l w` is relaxed to a cone.
Angles are left out, which loses nothing in a tree and is a further relaxation in a fixed loop.
A regulated tap may take any ratio in its range, and so adds a variable to its section's voltages.
"""

from __future__ import annotations

import math

import numpy as np

from qubo_pp.bounds.ac.ac_problem import AcProblem
from qubo_pp.bounds.ac.copies import lay_out
from qubo_pp.bounds.ac.highest_voltage import HighestVoltage
from qubo_pp.bounds.ac.ranges import derive_ranges
from qubo_pp.bounds.ac.sections import as_columns, demand_terms, sections_of
from qubo_pp.bounds.chain_states import ChainStates, chains_from_root
from qubo_pp.bounds.condensation import CondensingSolver, Stubs
from qubo_pp.bounds.hull import Hull, start_hull
from qubo_pp.bounds.implied import Deliveries, LeastDelivery
from qubo_pp.errors import TooLargeError, UnsupportedError
from qubo_pp.topology.network import KW_PER_PU


def ac_hull(case: AcProblem, most_copies: float = math.inf) -> Hull:
    """Relax the configurations that are as good as the start, or raise `UnsupportedError`."""
    return _AcHull(case, most_copies).finish()


class _AcHull:
    def __init__(self, case: AcProblem, most_copies: float) -> None:
        problem, circuit = case.problem, case.circuit
        self._case, self._start = case, case.flow(problem.start)
        self._sections = sections = sections_of(case)
        # A configuration with lower costs than the start may lose that much more.
        spare_kw = problem.open_costs_kw[list(problem.start)].sum()
        spare_kw -= problem.open_costs_kw[problem.may_open].clip(max=0).sum()
        ceiling_kw = self._start.loss_kw[0] + spare_kw
        self._ranges = derive_ranges(case, sections, ceiling_kw)

        is_apart = sections.is_meshed | (sections.most_gain > 1)
        terminals = np.append(sections.ends[is_apart], np.flatnonzero(circuit.held_vm_pu))
        junctions = circuit.terminal_nodes[terminals]
        self._states = ChainStates(problem, chains_from_root(problem, set(junctions.tolist())))
        self._copies = lay_out(case, self._states, sections)
        if len(self._copies) > most_copies:
            raise TooLargeError(f"The relaxation needs {len(self._copies):,} copies of buses.")
        self._builder = start_hull(self._states)
        self._add_terminals()
        self._add_sections()
        self._add_open_links()
        self._join_chains()

    def _add_terminals(self) -> None:
        """Add the voltages, and the power balances with the demand in them."""
        builder, copies, circuit = self._builder, self._copies, self._case.circuit
        low, high = self._ranges.vm[:, copies.terminal]
        is_end = copies.end >= 0
        self._voltages = builder.variables(copies.state, low**2, high**2, enforced=is_end)
        self._balances = balances = builder.equations(len(copies), 2)
        balances[circuit.source_voltage[copies.terminal] != 0] = -1
        balances[circuit.held_vm_pu[copies.terminal] > 0, 1] = -1
        balances[is_end] = balances[copies.junctions[copies.end[is_end]]]

        constant, per_vm, per_square = demand_terms(self._case)[:, copies.terminal] * ~is_end
        # The voltage is the root of w, which lies a little above its chord.
        span = low + high
        builder.add(
            balances, copies.state[:, None], as_columns(constant + per_vm * low * high / span)
        )
        builder.add(balances, self._voltages[:, None], as_columns(per_square + per_vm / span))
        self._curved = curved = np.flatnonzero(per_vm)
        most_above = ((high - low) ** 2 / (4 * span))[curved]
        above = builder.variables(copies.state[curved], 0.0, most_above, enforced=True)
        builder.add(balances[curved], above[:, None], as_columns(per_vm[curved]))

    def _add_sections(self) -> None:
        builder, copies, sections = self._builder, self._copies, self._sections
        self._far = far = np.flatnonzero(copies.feeder >= 0)
        near, own, state = copies.feeder[far], copies.section[far], copies.state[far]
        side = (sections.ends[own, 1] == copies.terminal[far]).astype(int)
        near_ratio, far_ratio = sections.ratios[own, 1 - side], sections.ratios[own, side]
        impedance = as_columns(sections.impedance[own])
        scale, most = self._typical_flows()[own, None], self._ranges.power[own, None]
        is_end = copies.end[far, None] >= 0
        flows = builder.variables(state[:, None], -most, most.repeat(2, 1), scale, enforced=is_end)
        # The squared current is taken at the far terminal, outside the ideal transformer.
        most_square = self._ranges.current[own] ** 2 * far_ratio
        squares = builder.variables(state, 0.0, most_square, scale[:, 0] ** 2)
        self._flows, self._squares = flows, squares
        is_real = impedance.any(axis=1)
        builder.cones(squares[is_real], self._voltages[far[is_real]], flows[is_real])
        builder.charge(squares, KW_PER_PU * sections.loses[own] * impedance[:, 0] / far_ratio)

        builder.add(self._balances[far], flows, -1.0)
        builder.add(self._balances[near], flows, 1.0)
        builder.add(self._balances[near], squares[:, None], impedance / far_ratio[:, None])
        self._add_shunts(far, sections.shunts[own, side], sections.loses[own])
        self._add_shunts(near, sections.shunts[own, 1 - side], sections.loses[own])
        self._drops = drops = builder.equations(len(far))
        builder.add(drops, self._voltages[near], -near_ratio)
        builder.add(drops, self._voltages[far], far_ratio)
        builder.add(drops[:, None], flows, 2 * impedance)
        builder.add(drops, squares, (impedance**2).sum(axis=1) / far_ratio)
        self._add_taps(np.column_stack([near, far]), own, side, drops)

    def _add_taps(
        self, ends: np.ndarray, own: np.ndarray, side: np.ndarray, drops: np.ndarray
    ) -> None:
        """Add the squared voltage that each regulated tap gains over its lowering end."""
        builder, copies, sections = self._builder, self._copies, self._sections
        rows, at = np.nonzero(sections.tap_gain[own] > 1)
        if len(backwards := own[rows][side[rows] == 0]):
            raise UnsupportedError(f"{sections.names[backwards[0]]} could be fed from its low side")
        tapped, own = ends[rows, at], own[rows]
        # On the from side the tap raises the voltage at the impedance. On the to side it lowers it.
        sign, gain = 1 - 2 * at, sections.tap_gain[own, at]
        most = sign * (gain**sign - 1) * self._ranges.vm[1, copies.terminal[tapped]] ** 2
        gained = builder.variables(copies.state[ends[rows, 1]], 0.0, most, enforced=True)
        builder.add(drops[rows], gained, -sections.ratios[own, at])
        power = sign * sections.shunts[own, at]
        builder.add(self._balances[tapped], gained[:, None], as_columns(power))
        builder.charge(gained, KW_PER_PU * power.real)

    def _add_open_links(self) -> None:
        """An open line that stays live at one end still draws its charging current there."""
        copies, sections, opened = self._copies, self._sections, self._states.open_link
        self._add_shunts(copies.at_open_link, sections.open_shunts[opened[opened >= 0]], True)
        always_open = list(self._case.problem.parts.always_open)
        shunts = np.zeros(len(self._case.circuit.terminal_nodes), complex)
        np.add.at(shunts, sections.ends[always_open], sections.open_shunts[always_open])
        inner = np.flatnonzero(copies.end < 0)
        self._add_shunts(inner, shunts[copies.terminal[inner]], True)

    def _add_shunts(self, at: np.ndarray, power: np.ndarray, loses: np.ndarray | bool) -> None:
        self._builder.add(self._balances[at], self._voltages[at, None], as_columns(power))
        self._builder.charge(self._voltages[at], KW_PER_PU * power.real * loses)

    def _join_chains(self) -> None:
        """A junction's voltage is the sum of each chain's copies, and of its feeders' copies."""
        builder, copies, states = self._builder, self._copies, self._states
        ends = np.flatnonzero(copies.end >= 0)
        self._fed = copies.at_ends[states.closed, states.fed_side]
        fed_junctions, fed = np.unique(copies.junctions[copies.end[self._fed]], return_inverse=True)
        for junctions, groups, members in (
            (copies.junctions, copies.end[ends], ends),
            (fed_junctions, fed, self._fed),
        ):
            sums = builder.equations(len(junctions))
            sums[self._is_pinned(junctions)] = -1
            builder.add(sums[groups], self._voltages[members], 1.0)
            builder.add(sums, self._voltages[junctions], -1.0)

    def finish(self) -> Hull:
        states, copies, problem = self._states, self._copies, self._case.problem
        unit_kw = abs(self._start.loss_kw[0]) + np.abs(problem.open_costs_kw).sum()
        program = self._builder.build(unit_kw or 1.0)
        demand = np.zeros((2, problem.network.node_count, 2))
        demand[:, self._case.circuit.terminal_nodes] = self._ranges.demand
        delivered = self._flows[np.searchsorted(self._far, self._fed)]
        watched = np.vstack([delivered, self._voltages[copies.at_ends]])
        places = np.arange(watched.size).reshape(watched.shape)
        deliveries = self._deliveries(places[: len(delivered)], program.scale[delivered], demand)
        # The high ends allow for all losses of the grid, so they rarely bind.
        program.enforced[1, delivered] = False
        highest = HighestVoltage(
            states,
            self._sections,
            demand[0],
            deliveries.variables,
            deliveries.scale,
            places[len(delivered) :],
        )
        junctions = np.unique(copies.junctions)
        junction = np.append(copies.junctions, -1)[copies.end]
        voltages = [
            self._voltages[np.append(each, np.flatnonzero(junction == each))]
            for each in junctions[~self._is_pinned(junctions)]
        ]
        solver = CondensingSolver(program, self._stubs())
        return Hull.of(states, solver, watched.ravel(), [deliveries, highest], voltages)

    def _deliveries(self, places: np.ndarray, scale: np.ndarray, demand: np.ndarray) -> Deliveries:
        """A closed state delivers the demand beyond it and the losses there, unless in a loop."""
        least = LeastDelivery(self._states, np.hstack([demand[0], -demand[1]]))
        bypass = np.where(
            self._sections.is_meshed[self._copies.section[self._fed], None], np.inf, 0.0
        )
        offsets = -bypass, bypass + self._ranges.series_loss
        return Deliveries(places, scale, least, offsets)

    def _stubs(self) -> Stubs:
        copies, circuit, far = self._copies, self._case.circuit, self._far
        is_settled = ~np.isin(copies.head[far], [-1, *copies.head[self._curved]])
        heads = copies.head[far[is_settled]]
        vm = np.ones(len(circuit.terminal_nodes) + 1)
        vm[circuit.bus_terminals] = self._start.bus_vm_pu[:, 0]
        return Stubs(
            variables=np.column_stack([self._squares, self._voltages[far], self._flows])[
                is_settled
            ],
            equations=np.column_stack([self._balances[far], self._drops])[is_settled],
            heads=self._voltages[heads],
            head_values=vm[copies.terminal[heads]] ** 2,
        )

    def _is_pinned(self, copies: np.ndarray) -> np.ndarray:
        low, high = self._ranges.vm[:, self._copies.terminal[copies]]
        return low == high

    def _typical_flows(self) -> np.ndarray:
        """Return a scale for each section's flow: that of the start, but no less than is usual."""
        flows = self._states.tree.link_flows(self._case.problem.currents)
        sizes = np.sqrt((flows**2).sum(axis=1))
        usual = sizes[[link for chain in self._states.chains for link in chain.links]].mean() or 1.0
        further = np.full(len(self._sections) - len(sizes), sizes.max())
        return np.append(sizes, further).clip(usual)
