"""An outage as a view of a modelled grid, and the AC power flow of the feeders that it touches."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qubo_pp._utils.budget import Budget
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.grid.circuit.branches import live_end_admittance
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.readings import Readings
from qubo_pp.grid.circuit.subcircuit import Subcircuit
from qubo_pp.grid.model.isolation import Cut
from qubo_pp.grid.powerflow.solver import Switching
from qubo_pp.problem.rules import Rule
from qubo_pp.results.records import Action
from qubo_pp.studies.restoration.model import NormalState

Changes = frozenset[int]
"""The links whose state differs from the isolated state."""
NO_CHANGES: Changes = frozenset()
# The work of the fast solver on some feeders: fixed, and per link.
_FLOW_MS, _FLOW_MS_PER_LINK = 0.6, 0.003


class Isolation(NamedTuple):
    """What is taken out of a circuit.

    Attributes:
        slots: The ends of links that are parted from their terminal: 2 x link + end.
        sources: The terminals that stop being sources.
        faulted: The terminals at the fault. If they are dead today, it is taken as the cause.
        cuts: The places in the net at which that is done.
    """

    slots: frozenset[int] = frozenset()
    sources: frozenset[int] = frozenset()
    faulted: frozenset[int] = frozenset()
    cuts: tuple[Cut, ...] = ()


class Verdict(NamedTuple):
    """The AC power flow of a plan.

    Attributes:
        added_loss_kw: Its loss above the normal one. Infinite if it breaks a limit or diverges.
        violated_at: Then, the terminals at which that happens.
        is_overvoltage: Whether what happens there is too high a voltage.
        is_sure: False if a power flow failed for another reason than the load, or was not tried.
    """

    added_loss_kw: float
    violated_at: list[int]
    is_overvoltage: bool = False
    is_sure: bool = True


class Outage:
    """The normal state with `isolation` taken out.

    Attributes:
        closed: The links that are closed once the fault is isolated.
        seeds: A terminal in every piece of the grid that the isolation alters.
        left_off: The terminals of islands with customers that are dead today for some other reason.
    """

    def __init__(self, normal: NormalState, isolation: Isolation) -> None:
        self.normal, self.model, self.isolation = normal, normal.model, isolation
        model, sources = self.model, sorted(isolation.sources)
        self._cut_links = sorted({slot >> 1 for slot in isolation.slots})
        self.closed, self.is_source = normal.closed.copy(), model.is_source.copy()
        self.closed[self._cut_links] = self.is_source[sources] = False

        off = set(normal.feeders[~normal.supplied & (model.customer_counts > 0)].tolist())
        self.left_off = normal.within(off - set(normal.feeders[list(isolation.faulted)].tolist()))
        seeds = [*model.ends[self._cut_links].ravel(), *isolation.faulted]
        if sources:
            seeds += [*sources, *model.ends[np.isin(model.ends, sources).any(axis=1)].ravel()]
        self.seeds = [int(seed) for seed in dict.fromkeys(seeds) if not self.left_off[seed]]
        self._parts: dict[frozenset[int], Subcircuit] = {}

    @cached_property
    def reachable(self) -> np.ndarray:
        """Whether any plan, whatever the limits, could supply each terminal."""
        return self.model.supplied(self.closed | self._may_change, self.is_source)

    @cached_property
    def operable(self) -> np.ndarray:
        """Whether a plan may change each link, and could gain by it."""
        ends = self.model.ends
        return self._may_change & self.reachable[ends[:, 0]] & self.reachable[ends[:, 1]]

    @cached_property
    def rules(self) -> list[Rule]:
        """The rules on which a plan has any say. The isolation overrides the others."""
        return [rule for rule in self.normal.rules if self.operable[list(rule.coefficients)].any()]

    @cached_property
    def circuit(self) -> Circuit:
        return self.circuit_in(self.model.cases)

    def circuit_in(self, cases: Cases) -> Circuit:
        circuit = self.model.case_model.circuit(cases)
        open_admittance = circuit.open_admittance.copy()
        for link in self._cut_links:
            for end in (0, 1):
                if 2 * link + end in self.isolation.slots:
                    open_admittance[link, end, end] = 0
                elif self.normal.closed[link]:  # it stays live from this end
                    open_admittance[link] = live_end_admittance(circuit.branches, link, end)
        return replace(
            circuit,
            open_admittance=open_admittance,
            source_voltage=circuit.source_voltage * self.is_source,
            generation_mw=circuit.generation_mw * ~self.model.is_source[:, None],
        )

    def closed_after(self, changes: Changes) -> np.ndarray:
        closed, links = self.closed.copy(), list(changes)
        closed[links] = ~closed[links]
        return closed

    def supplied(self, changes: Changes) -> np.ndarray:
        return self.model.supplied(self.closed_after(changes), self.is_source)

    def is_off(self, changes: Changes) -> np.ndarray:
        """Return whether the outage leaves each terminal without supply."""
        return ~self.supplied(changes) & ~self.left_off

    def unserved_mw(self, changes: Changes) -> float:
        return round(float(self.model.load_mw[self.is_off(changes)].sum()), 9)

    def without_idle(self, changes: Changes) -> Changes:
        """Drop the changes that lie wholly in dead islands."""
        supplied = self.supplied(changes)
        return frozenset(link for link in changes if supplied[self.model.ends[link]].any())

    def feeders(self, changes: Changes) -> frozenset[int]:
        """Return the normal feeders that the isolation and `changes` touch."""
        terminals = np.append(self.model.ends[list(changes)], np.array(self.seeds, int))
        return frozenset(self.normal.feeders[terminals[~self.is_source[terminals]]].tolist())

    def normal_loss_kw(self, changes: Changes) -> float:
        return float(self.normal.losses_kw(self.feeders(changes))[0])

    def edits(self, changes: Changes) -> list[Action]:
        """Return the edits that turn today's net into the isolated one with `changes`."""
        closed, links = self.normal.closed.copy(), list(changes)
        closed[links] = ~closed[links]
        return self.model.edits(closed, self.isolation.cuts)

    def verdict(self, changes: Changes, budget: Budget, is_priced: bool = True) -> Verdict:
        """Run a plan in every case, and charge `budget`. Unless `is_priced`, its loss is 0."""
        if (part := self._part(changes)) is None:
            return Verdict(0.0, [])
        model, normal_kw = self.model, self.normal.total_loss_kw if is_priced else 0.0

        def estimate(cases: Cases) -> Readings:
            if cases is not model.cases:
                return self.estimate(changes, cases)
            budget.spend(_FLOW_MS + _FLOW_MS_PER_LINK * len(part.links))
            flow = part.solve(self.closed_after(changes))
            elsewhere_kw = normal_kw - self.normal_loss_kw(changes) if is_priced else 0.0
            return replace(flow, loss_kw=flow.loss_kw + elsewhere_kw)

        state = Switching(partial(self.edits, changes), estimate)
        readings = model.solver.solve(state, model.cases, budget=budget, limits=model.limits)
        for limit in model.limits:
            if (excess := limit.excess(readings).max(axis=1)).any():
                terminals = limit.terminals(model.circuit, int(excess.argmax()))
                return Verdict(np.inf, terminals.tolist(), limit.kind == "max_vm_pu")
        if failures := readings.unsolved:
            is_inside = self.normal.within(self.feeders(changes))
            live = np.flatnonzero(is_inside & self.supplied(changes)).tolist()
            return Verdict(
                np.inf, live, is_sure=any(f.is_verdict and not f.cause for f in failures)
            )
        if model.solver.circuit_gap:
            # A bus that lacks a phase is dead, although the graph takes it for supplied.
            terminals = model.circuit.bus_terminals[np.isnan(readings.bus_vm_pu[:, 0])]
            if len(dead := terminals[(terminals >= 0) & self.supplied(changes)[terminals]]):
                return Verdict(np.inf, dead.tolist(), is_sure=model.solver.grid.solves_phases)
        return Verdict(float(readings.loss_kw[0]) - normal_kw if is_priced else 0.0, [])

    def readings(self, changes: Changes, if_time: bool = False) -> Readings:
        """Return the readings of the whole grid."""
        return self.model.solver.solve(self._state(changes), self.model.cases, if_time=if_time)

    def confirm(self, changes: Changes) -> Readings:
        """Return the reference's readings. If the fast solver's differ, it is trusted no more."""
        return self.model.solver.confirm(self._state(changes), self.model.cases, self.model.limits)

    def _state(self, changes: Changes) -> Switching:
        return Switching(partial(self.edits, changes), partial(self.estimate, changes))

    def estimate(self, changes: Changes, cases: Cases) -> Readings:
        """Return the fast solver's readings of the whole grid.

        Sources hold their voltage, so only the touched feeders are solved. Their readings replace
        those of the normal state, and all others stay.
        """
        if cases is not self.model.cases:
            whole = Subcircuit.of(self.circuit_in(cases), np.ones(len(self.is_source), bool))
            return whole.solve(self.closed_after(changes))
        normal, circuit = self.normal.estimate, self.model.circuit
        if (part := self._part(changes)) is None:
            return normal
        own = part.solve(self.closed_after(changes))
        is_inside = self.normal.within(self.feeders(changes))
        # The last flag is that of row -1, which stands for none.
        is_link, is_rated = (np.zeros(n + 1, bool) for n in (len(self.closed), circuit.rated_count))
        is_link[[*part.links, *self._cut_links]] = True
        # An open line that is charged from another feeder stays as it is.
        is_outside = ~(is_inside | self.model.is_source)[self.model.ends[part.links]]
        is_charged = self.circuit.open_admittance[part.links].diagonal(axis1=1, axis2=2) != 0
        is_link[part.links[(is_outside & is_charged).any(axis=1)]] = False
        is_rated[circuit.branches.rated_rows[is_link[:-1]]] = True
        is_rerun = {
            "bus_vm_pu": is_inside[circuit.bus_terminals],
            "loading_percent": is_rated[:-1],
            "switch_loading_percent": is_link[circuit.switch_branches],
        }

        def merged(usual: Readings, rerun: Readings, loss_kw: np.ndarray) -> Readings:
            cells = {
                name: np.where(rows[:, None], rerun[name], usual[name])
                for name, rows in is_rerun.items()
                if name in usual.by_name
            }
            voltages, loadings = cells.pop("bus_vm_pu"), cells.pop("loading_percent")
            return Readings(loss_kw, loss_kw * np.nan, voltages, loadings, further=cells)

        losses_kw = self.normal.losses_kw(self.feeders(changes))
        parts = [
            merged(usual, rerun, usual.loss_kw + rerun.loss_kw - replaced_kw)
            for usual, rerun, replaced_kw in zip(
                normal.parts, own.parts, np.split(losses_kw, [len(cases)]), strict=False
            )
        ]
        return replace(parts[0], planning=parts[1] if parts[1:] else None)

    @cached_property
    def _may_change(self) -> np.ndarray:
        ends = self.model.ends
        may_change = self.normal.operable & ~self.left_off[ends[:, 0]] & ~self.left_off[ends[:, 1]]
        may_change[self._cut_links] = False
        return may_change

    def _part(self, changes: Changes) -> Subcircuit | None:
        feeders = self.feeders(changes)
        if feeders and feeders not in self._parts:
            self._parts[feeders] = Subcircuit.of(self.circuit, self.normal.within(feeders))
        return self._parts.get(feeders)
