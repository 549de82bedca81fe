"""Ranges that hold in every configuration that keeps the limits and loses no more than a ceiling.

Nothing is assumed. A current is bounded by its rating, by the loss that it causes, and by the
voltages at its ends. A voltage is bounded by its limits, and by the drop along any path from a
source: by Cauchy-Schwarz, `sum |z| I <= sqrt(loss x sum |z|^2 / r)`. It also rises only where
power flows back, and no more can flow back than is generated. A regulated bus is above its band
only with its tap at the lowering end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from qubo_pp.bounds.ac.ac_problem import AcProblem, connected_groups
from qubo_pp.bounds.ac.sections import Sections, as_columns, demand_terms, section_graph
from qubo_pp.errors import UnsupportedError
from qubo_pp.topology.network import KW_PER_PU

# Limits are checked with a tolerance, so the relaxation leaves somewhat more than that.
_VOLTAGE_MARGIN_PU = 1e-5
# The bound on voltages grows at most in proportion to the voltages that go into it. So if this
# trial value gives a lower one, no voltage is above it, and each further pass holds as well.
_TRIAL_VM_PU, _PASSES = 1e3, 6
# With less resistance than this share of its impedance, a section would spoil the sum above.
_RESISTIVE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class Ranges:
    """In per unit.

    Attributes:
        vm: The lowest and the highest voltage of each terminal, a row each.
        current: The most series current of each section; zero for an ideal switch.
        power: The most apparent power at either end of its impedance.
        demand: The least and the most that each terminal draws, active and reactive. That takes in
            the shunts of its sections, and what a negative resistance or reactance may give.
        series_loss: The most active and reactive power that all impedances together draw.
    """

    vm: np.ndarray
    current: np.ndarray
    power: np.ndarray
    demand: np.ndarray
    series_loss: np.ndarray


def derive_ranges(case: AcProblem, sections: Sections, ceiling_kw: float) -> Ranges:
    """Raise `UnsupportedError` if nothing bounds some voltage or flow."""
    paths, vm = _Paths(case, sections), _given_voltages(case).clip(max=_TRIAL_VM_PU)
    impedance, size, is_pinned = (
        as_columns(sections.impedance),
        abs(sections.impedance),
        vm[0] == vm[1],
    )
    is_resistive = sections.loses & (impedance[:, 0] > _RESISTIVE_SHARE * size)
    per_loss = is_resistive / np.where(is_resistive, impedance[:, 0], 1)
    extremes = np.abs(np.log([sections.ratios[:, 0], sections.highest_ratios[:, 0]]))
    gain = np.exp(paths.sums(extremes.max(axis=0) / 2))
    sources = np.abs(case.circuit.source_voltage[case.circuit.source_voltage != 0])
    for _ in range(_PASSES):
        current, budget = _most_currents(sections, vm[1], ceiling_kw / KW_PER_PU)
        drop = np.sqrt(budget * paths.sums(size**2 * per_loss))
        drop += paths.sums(size * current * ~is_resistive)
        drop = np.minimum(drop, paths.sums(size * current))
        low, high = sources.min() / gain - gain * drop, gain * (sources.max() + drop)
        vm = np.where(is_pinned, vm, [np.maximum(vm[0], low), np.minimum(vm[1], high)])
        if vm[1].max() >= _TRIAL_VM_PU:
            raise UnsupportedError(
                f"{sections.names[np.argmax(size * current)]} has neither resistance nor a rating, "
                "so nothing bounds the voltage beyond it unless `max_vm_pu` is given"
            )
        power, demand = _most_powers(case, sections, vm, current)
        surplus = -demand[0, case.circuit.source_voltage == 0].clip(max=0).sum(axis=0)
        rise = size * power
        is_plain = (impedance >= 0).all(axis=1) & ~sections.is_meshed
        rise[is_plain] = np.minimum(rise, impedance @ surplus)[is_plain]
        high = gain * np.sqrt(sources.max() ** 2 + 2 * paths.sums(rise))
        lowered = np.sqrt(sections.ratios[:, 0] * vm[1, sections.ends[:, 0]] ** 2 + 2 * rise)
        np.minimum.at(
            high, sections.ends[:, 1], np.maximum(sections.band_top + _VOLTAGE_MARGIN_PU, lowered)
        )
        vm[1] = np.where(is_pinned, vm[1], np.minimum(vm[1], high))

    each = impedance.clip(0) * current[:, None] ** 2
    by_loss = budget * (impedance * per_loss[:, None]).max(axis=0).clip(0)
    series_loss = np.minimum(each.sum(axis=0), by_loss + each[~is_resistive].sum(axis=0))
    return Ranges(vm, current, power, demand, series_loss)


def _given_voltages(case: AcProblem) -> np.ndarray:
    """Return the lowest and highest voltage of each terminal, from limits and set points."""
    circuit, is_supplied = case.circuit, case.circuit.bus_terminals >= 0
    terminals = circuit.bus_terminals[is_supplied]
    vm = np.repeat([[0.0], [np.inf]], len(circuit.terminal_nodes), axis=1)
    for limit in case.limits:
        if limit.kind == "min_vm_pu":
            np.fmax.at(vm[0], terminals, limit.values[is_supplied] - _VOLTAGE_MARGIN_PU)
        elif limit.kind == "max_vm_pu":
            np.fmin.at(vm[1], terminals, limit.values[is_supplied] + _VOLTAGE_MARGIN_PU)
    set_points = np.abs(circuit.source_voltage) + circuit.held_vm_pu
    return np.where(set_points > 0, set_points, vm)


class _Paths:
    """Any path from a source to a terminal stays within the biconnected blocks between them."""

    def __init__(self, case: AcProblem, sections: Sections) -> None:
        problem, self._nodes = case.problem, case.circuit.terminal_nodes
        further = range(problem.network.link_count, len(sections))
        tree = section_graph(case, sections).tree([*problem.start, *further])
        self._blocks = tree.blocks([*problem.movable_ties, *further])
        self._node_blocks = np.append(self._blocks, -1)[tree.parent_link]
        self._parents = tree.parent.clip(0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Return for each terminal the sum of `values` over the sections of those blocks."""
        blocks, above = self._node_blocks, self._parents
        sums = np.where(blocks != blocks[above], np.bincount(self._blocks, values)[blocks], 0.0)
        while above.any():
            sums, above = sums + sums[above], above[above]
        return sums[self._nodes]


def _most_currents(sections: Sections, vm: np.ndarray, loss: float) -> tuple[np.ndarray, float]:
    """Return the most current of each section, and the most loss in positive resistances."""
    end_vm, size = vm[sections.ends], np.abs(sections.impedance)
    r = sections.impedance.real * sections.loses
    across = (end_vm * np.sqrt(sections.highest_ratios)).sum(axis=1)
    current = np.minimum(
        (sections.rated_current + sections.rated_per_vm * end_vm).min(axis=1),
        np.where(size, across / np.where(size, size, 1), 0),
    )
    gains = -np.minimum(sections.shunts.real, sections.open_shunts.real).clip(max=0)
    budget = max(0.0, loss - r.clip(max=0) @ current**2 + (gains * end_vm**2).sum())
    current[r > 0] = np.minimum(current[r > 0], np.sqrt(budget / r[r > 0]))
    return current, budget


def _most_powers(
    case: AcProblem, sections: Sections, vm: np.ndarray, current: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `Ranges.power` and `Ranges.demand`."""
    power = current * (vm[1, sections.ends] * np.sqrt(sections.highest_ratios)).max(axis=1)
    demand = _demand_ranges(case, sections, vm, current)
    if not sections.impedance.all():
        power = _with_ideal_switches(case, sections, power, demand)
    # A generator that holds its voltage gives whatever reactive power its sections can carry.
    is_held = case.circuit.held_vm_pu > 0
    adjacent = np.bincount(sections.ends.ravel(), power.repeat(2), len(is_held))[is_held]
    demand[:, is_held, 1] = [-adjacent, adjacent]
    return power, demand


def _demand_ranges(
    case: AcProblem, sections: Sections, vm: np.ndarray, current: np.ndarray
) -> np.ndarray:
    terms = as_columns(demand_terms(case)) * (vm[:, None] ** np.arange(3)[:, None])[..., None]
    demand = np.array([terms.min(axis=0).sum(axis=0), terms.max(axis=0).sum(axis=0)])
    closed, opened = sections.shunts, sections.open_shunts.copy()
    is_fixed = np.ones(len(sections), bool)
    is_fixed[: len(case.problem.may_open)] = ~case.problem.may_open
    is_fixed[list(case.problem.start)] = False
    opened[is_fixed] = closed[is_fixed]
    shunts = as_columns(
        np.array([closed, opened, closed * sections.tap_gain ** [1, -1]])[:, None]
        * vm[:, sections.ends] ** 2
    )
    given = as_columns(sections.impedance).clip(max=0) * current[:, None] ** 2
    np.add.at(demand[0], sections.ends, shunts.min(axis=(0, 1)) + given[:, None])
    np.add.at(demand[1], sections.ends, shunts.max(axis=(0, 1)))
    return demand


def _with_ideal_switches(
    case: AcProblem, sections: Sections, power: np.ndarray, demand: np.ndarray
) -> np.ndarray:
    """A switch carries no more than all else at the buses that ideal switches can join to it."""
    is_ideal = sections.impedance == 0
    groups = connected_groups(sections.ends[is_ideal], len(case.circuit.terminal_nodes))
    most = np.hypot(*np.abs(demand).max(axis=0).T)
    np.add.at(most, sections.ends, power[:, None])
    power = power.copy()
    power[is_ideal] = np.bincount(groups, most)[groups[sections.ends[is_ideal, 0]]]
    return power
