"""Each branch as a pi section, and each terminal's demand as a function of its voltage."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from qubo_pp.bounds.ac.ac_problem import AcProblem, connected_groups
from qubo_pp.errors import UnsupportedError
from qubo_pp.grid.circuit.branches import Branches
from qubo_pp.grid.circuit.circuit import Circuit
from qubo_pp.grid.circuit.control_ranges import branches_at_tap_end, regulated_bands_pu
from qubo_pp.grid.circuit.limits import current_caps_pu
from qubo_pp.topology.graph import Graph

# Limits are checked with a tolerance, so the relaxation leaves somewhat more than that.
_LOADING_MARGIN_PERCENT = 0.01
# Ratios that differ by less than this do so through rounding.
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class Sections:
    """First a section per link, with all that is parallel to it, then those that close fixed loops.

    A section is a series impedance with an ideal transformer and a shunt at each end. Arrays with
    two columns hold the from end and the to end. Powers are those drawn at 1 pu.

    Attributes:
        names: The element that each stands for.
        ends: Its terminals.
        impedance: Its series impedance; zero for an ideal switch.
        ratios: The squared voltage at the impedance over that at the terminal.
        shunts: The power of its shunts, and `open_shunts` what is left when it is open.
        loses: Whether its loss counts.
        is_meshed: Whether it lies in a fixed loop.
        rated_current: With `rated_per_vm` x voltage, the most series current that its limit allows.
        tap_gain: A regulated tap is at the end that lowers the to terminal. It can multiply the
            squared voltage by up to this, at the end where it sits. Elsewhere this is one.
        band_top: The voltage above which that tap goes to its lowering end; infinite without one.
    """

    names: np.ndarray
    ends: np.ndarray
    impedance: np.ndarray
    ratios: np.ndarray
    shunts: np.ndarray
    open_shunts: np.ndarray
    loses: np.ndarray
    is_meshed: np.ndarray
    rated_current: np.ndarray
    rated_per_vm: np.ndarray
    tap_gain: np.ndarray
    band_top: np.ndarray

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def most_gain(self) -> np.ndarray:
        return self.tap_gain.max(axis=1)

    @property
    def highest_ratios(self) -> np.ndarray:
        return self.ratios * self.most_gain[:, None]


def sections_of(case: AcProblem) -> Sections:
    """Raise `UnsupportedError` if a branch does not act as a pi section."""
    circuit, branches = case.circuit, branches_at_tap_end(case.circuit, raising=False)
    names = np.array(list(map("{} {}".format, branches.tables, branches.indices)))
    series, admittance = 1 / branches.impedance_pu, branches.admittance
    taps = -series / admittance[:, 1, 0]
    is_lopsided = np.abs(admittance[:, 0, 1] * taps.conj() / series + 1) > _ROUNDING
    is_lopsided &= branches.tables == "impedance"
    is_lopsided |= (branches.tables == "impedance") & (np.abs(taps - 1) > _ROUNDING)
    if is_lopsided.any():
        raise UnsupportedError(f"{names[is_lopsided][0]} has another impedance in each direction")

    ratios = np.column_stack([np.abs(taps) ** -2, np.ones(len(taps))])
    ratios[np.abs(ratios - 1) < _ROUNDING] = 1
    shunts = branches.shunt.conj() * ratios
    open_shunts = np.zeros_like(shunts)
    open_shunts[circuit.link_branches] = circuit.open_admittance.sum(axis=2).conj()
    # pandapower fuses the buses of an ideal switch. The circuit's reactance stands in for that.
    is_ideal = (branches.tables == "switch") & (branches.impedance_pu.real == 0)
    _check_fusing(case.circuit, branches.ends[is_ideal], names[is_ideal])
    tap_gain, band_top = _tap_ranges(circuit, branches, names)
    every = Sections(
        names=names,
        ends=branches.ends,
        impedance=np.where(is_ideal, 0, branches.impedance_pu),
        ratios=ratios,
        shunts=shunts,
        open_shunts=open_shunts,
        loses=branches.loses,
        is_meshed=np.zeros(len(names), bool),
        rated_current=_most_currents(case) * np.sqrt(tap_gain.max(axis=1, keepdims=True) / ratios),
        rated_per_vm=np.abs(shunts) * tap_gain.max(axis=1, keepdims=True) / np.sqrt(ratios),
        tap_gain=tap_gain,
        band_top=band_top,
    )
    links = circuit.link_branches
    others = np.setdiff1d(np.arange(len(every)), links)
    is_merged = _merge_parallel(every, taps, links[~case.problem.network.switchable], others)
    kept = np.append(links, others[~is_merged])
    sections = Sections(*(getattr(every, field.name)[kept] for field in fields(Sections)))
    further = range(len(links), len(kept))
    blocks = section_graph(case, sections).tree([*case.problem.start, *further]).blocks(further)
    return replace(sections, is_meshed=np.isin(blocks, blocks[len(links) :]))


def section_graph(case: AcProblem, sections: Sections) -> Graph:
    """Return the network with the further sections as links."""
    ends = case.circuit.terminal_nodes[sections.ends]
    return Graph(case.problem.network.node_count, ends, np.ones(len(ends), bool))


def demand_terms(case: AcProblem) -> np.ndarray:
    """Return the power that each terminal draws per 1, per voltage and per squared voltage."""
    circuit = case.circuit
    demand = circuit.demand_mva[:, 0]
    by_current, by_impedance = (
        demand.real * share.real + 1j * demand.imag * share.imag
        for share in (circuit.current_share, circuit.impedance_share)
    )
    constant = demand - by_current - by_impedance - circuit.generation_mw[:, 0]
    return np.array([constant, by_current, by_impedance + circuit.shunt.conj()])


def as_columns(power: np.ndarray) -> np.ndarray:
    """Return the active and the reactive part along a new last axis."""
    return np.stack([power.real, power.imag], axis=-1)


def _check_fusing(circuit: Circuit, ends: np.ndarray, names: np.ndarray) -> None:
    """Refuse ideal switches that, when closed, do more than join two buses."""
    groups = connected_groups(ends, len(circuit.terminal_nodes))
    holders = np.bincount(groups, circuit.held_vm_pu > 0)
    holders += np.bincount(groups, circuit.source_voltage != 0) > 0
    # pandapower applies the voltage dependence of one bus to all that is fused with it.
    shares = as_columns(np.column_stack([circuit.current_share, circuit.impedance_share]))
    laws = np.column_stack([groups, shares.reshape(-1, 4)])
    has_law = (circuit.demand_mva[:, 0] != 0) | laws[:, 1:].any(axis=1)
    kinds = np.bincount(np.unique(laws[has_law], axis=0)[:, 0].astype(int), minlength=len(holders))
    for counts, cause in (
        (holders, "two elements that each hold the voltage"),
        (kinds, "loads that depend on the voltage in different ways"),
    ):
        if len(at_fault := names[counts[groups[ends[:, 0]]] > 1]):
            raise UnsupportedError(f"{at_fault[0]} can join {cause}")


def _most_currents(case: AcProblem) -> np.ndarray:
    lenient = (replace(each, values=each.values + _LOADING_MARGIN_PERCENT) for each in case.limits)
    return np.fmin(np.inf, current_caps_pu(case.circuit, tuple(lenient)))


def _tap_ranges(
    circuit: Circuit, lowest: Branches, names: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `tap_gain` and `band_top`. `lowest` has the taps at their lowering ends."""
    highest = branches_at_tap_end(circuit, raising=True)
    tap_gain, band_top = np.ones(lowest.ends.shape), np.full(len(names), np.inf)
    for branch, (_, top_pu) in regulated_bands_pu(circuit).items():
        low, high = (each.admittance[branch].diagonal() for each in (lowest, highest))
        gains = np.array([high[0] / low[0], low[1] / high[1]])
        gains[np.abs(gains - 1) < 1e3 * _ROUNDING] = 1
        if (
            (gains != 1).all()
            or (gains.real < 1).any()
            or np.abs(gains.imag).max() > 1e3 * _ROUNDING
        ):
            raise UnsupportedError(f"the tap of {names[branch]} does more than raise a ratio")
        tap_gain[branch], band_top[branch] = gains.real, top_pu
    return tap_gain, band_top


def _merge_parallel(
    sections: Sections, taps: np.ndarray, fixed: np.ndarray, others: np.ndarray
) -> np.ndarray:
    """Fold each of `others` into a `fixed` section with the same ends and tap, and say which."""
    ends, hosts = sections.ends.tolist(), {}
    for branch in fixed[np.isin(sections.ends[fixed], sections.ends[others]).all(axis=1)].tolist():
        hosts[frozenset(ends[branch])] = branch
    is_merged = np.zeros(len(others), bool)
    for number, branch in enumerate(others.tolist()):
        host = hosts.setdefault(frozenset(ends[branch]), branch)
        is_aligned = ends[host] == ends[branch]
        fits = abs(taps[host] - taps[branch]) < _ROUNDING and (
            is_aligned or abs(taps[host] - 1) < _ROUNDING
        )
        admittance = 1 / sections.impedance[host] + 1 / sections.impedance[branch]
        fits &= sections.most_gain[[host, branch]].max() == 1
        if host != branch and fits and admittance:
            growth = abs(sections.impedance[host] * admittance)
            sections.rated_current[host] *= growth
            sections.rated_per_vm[host] *= growth
            sections.impedance[host] = 1 / admittance
            sections.shunts[host] += sections.shunts[branch, :: 1 if is_aligned else -1]
            is_merged[number] = True
    return is_merged
