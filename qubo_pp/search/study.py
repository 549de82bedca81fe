"""From the user's net and options to the problem that is solved."""

from __future__ import annotations

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from qubo_pp._utils.control import Control
from qubo_pp._utils.wording import listing
from qubo_pp.errors import RuleConflictError, UnsupportedError, blaming
from qubo_pp.grid.cases.planning import judged_cases
from qubo_pp.grid.cases.profiles import read_profiles
from qubo_pp.grid.cases.profiles.window import within
from qubo_pp.grid.circuit.limits import Limit
from qubo_pp.grid.formats.finishing import NOTES_ENTRY
from qubo_pp.grid.formats.sources import NetSource, naming_the_source
from qubo_pp.grid.model.grid import Grid
from qubo_pp.grid.model.isolation import Row
from qubo_pp.grid.model.names import ambiguities, as_items, find_switchgear
from qubo_pp.grid.model.net_checks import check_net
from qubo_pp.grid.powerflow.choice import PowerFlows
from qubo_pp.grid.powerflow.operating import operate
from qubo_pp.grid.powerflow.reference import Reference
from qubo_pp.grid.powerflow.solver import AcSolver
from qubo_pp.options import FIXED_LOSS_MODEL, Options
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.nets import as_net
from qubo_pp.plugins.selection import Chosen, choose, choose_encoder
from qubo_pp.problem import rules
from qubo_pp.problem.construction import build_problem
from qubo_pp.problem.loss import check_terms
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.rules import Cost, Rule
from qubo_pp.qubo.encoding import admits_every_tree, as_encoder
from qubo_pp.samplers.contract import ProvingSampler
from qubo_pp.search.evaluator import Evaluator
from qubo_pp.search.goals import Goals, goals_of
from qubo_pp.search.objective import Objective
from qubo_pp.search.steering import OBJECTIVE_SHARE, price_kw, steered

logger = logging.getLogger(__name__)

# A model of this size is built and revised in about a second.
_BRIEF_BUS_STEPS = 1_000_000


@dataclass(frozen=True, eq=False)
class Study:
    """A grid, the problem that the options pose on it, and the plugins that are to solve it.

    Attributes:
        rules: The rules without the cap on changes, which a restoration counts in its own way.
    """

    options: Options
    grid: Grid
    problem: Problem
    limits: tuple[Limit, ...]
    rules: tuple[Rule, ...]
    encoder: Chosen
    loss_model: Chosen
    sampler: Chosen
    notes: list[str]
    warnings: list[str]
    registry: Registry
    reference: Reference

    def solver(self, control: Control) -> AcSolver:
        return AcSolver(self.grid, self.reference, control)

    def evaluator(self, control: Control) -> Evaluator:
        solver = self.solver(control)
        objective = Objective.against_today(
            self.problem, self.limits, self.loss_model, solver, self.goals(solver)
        )
        return Evaluator(solver, objective)

    def goals(self, solver: AcSolver, reports: bool = True) -> Goals:
        today = solver.state(solver.grid.network.open_today)
        return goals_of(self.options, self.registry, today, reports)

    def priced_problem(self) -> tuple[Problem, dict[str, Any]]:
        """Return the problem with the terms of the objective, and its name and price if any."""
        if self.options.objective == "loss":
            return self.problem, {}
        problem, solver = self.problem, self.solver(Control())
        goals = self.goals(solver, reports=False)
        if (gauge := goals.objective) is None or not gauge.has_terms:
            name = gauge.metric if gauge else "The objective"
            raise UnsupportedError(f"{name} has no quadratic terms, so it cannot enter a QUBO.")
        price = price_kw(problem, gauge, OBJECTIVE_SHARE)
        self.notes.extend(goals.notes)
        self.notes.append(
            f"The energy is the loss plus {price:.6g} kW times the terms of {gauge.name}, which "
            "are exact only near today's state."
        )
        about = {"objective": gauge.name, "objective_price_kw": price}
        return steered(problem, {gauge: OBJECTIVE_SHARE}, solver.state(problem.start)), about


def open_grid(
    net: NetSource, options: Options, registry: Registry, **modelling: Any
) -> tuple[Grid, Reference]:
    """Read, check and model `net`, with the cases, power flow and controls of `options`."""

    def make(choice: Any) -> tuple[str, Any]:
        chosen = choose(registry, "power flow", choice)
        return chosen.name, chosen.instance

    given, offered = (
        as_net(net, plugins=registry.passed),
        PowerFlows(registry.names("power flow"), make),
    )
    with naming_the_source(given) as name:
        check_net(given)
        profiles = None if options.profiles is None else read_profiles(options.profiles, given)
        if profiles is not None and options.during is not None:
            profiles = within(profiles, options.during)
        cases = judged_cases(options.cases, profiles, given)
        grid, reference = operate(given, cases, options, offered, **modelling)
    return replace(grid, name=name, notes=(*given.get(NOTES_ENTRY, ()), *grid.notes)), reference


def build_study(
    net: NetSource, options: Options, other_encoders: Iterable[Chosen] = (), **modelling: Any
) -> Study:
    options = options.reusable()
    registry = Registry(options.plugins)
    sampler = choose(registry, "sampler", options.sampler, options.sampler_options)
    is_exact = isinstance(sampler.instance, ProvingSampler) and sampler.instance.is_exact
    losses = options.loss_model or ("constant-current" if is_exact else "voltage-corrected")
    loss_model = choose(registry, "loss model", losses, options.loss_model_options)
    encoder = choose_encoder(registry, options.encoder, options.encoder_options, sampler)

    # Only a loss model that is revised in any case can do with typical steps of a long period.
    modelling |= {"most_bus_steps": _BRIEF_BUS_STEPS} if losses == "voltage-corrected" else {}
    outages = as_items(options.keep_open, "keep-open")
    modelling = {"outages": outages, "outages_option": "keep-open"} | modelling
    grid, reference = open_grid(net, options, registry, **modelling)
    preferred = getattr(reference.engine, "loss_model", None)
    if preferred is not None and (options.loss_model is None or losses is FIXED_LOSS_MODEL):
        loss_model = choose(registry, "loss model", preferred, options.loss_model_options)
    network = grid.network
    logger.info("%s: %d nodes, %d loops", grid.name, network.node_count, network.loop_count)
    notes = [*grid.notes, *as_encoder(encoder.instance).notes]
    warnings = [*registry.faults, *grid.warnings]

    keep_open = find_switchgear(grid.net, outages, "keep-open")
    keep_closed = find_switchgear(grid.net, options.keep_closed, "keep-closed")
    for name in ("switchable", "keep_open", "keep_closed"):
        warnings += ambiguities(grid.net, getattr(options, name), f"`{name}`")
    items: list[Rule | Cost] = [*_kept(grid, keep_open, keep_closed)]
    notes += _kept_notes(grid, keep_open, keep_closed)
    if mismatched := grid.mismatched_links:
        named = listing(map(network.describe, mismatched))
        openable = [link for link in mismatched if network.switchable[link]]
        if options.allow_phase_mismatch or not openable:
            warnings.append(
                f"The phase shifts on the two sides of {named} disagree. Closing such a tie before "
                "opening another line is a short circuit: move that load with an interruption."
            )
        else:
            name = "matching phase shifts, unless `allow_phase_mismatch`"
            items += [Rule(name, {link: 1}, at_least=1) for link in openable]
            warnings.append(
                f"Kept open, because the phase shifts on its two sides disagree: {named}. "
                "`allow_phase_mismatch` lets load move across it."
            )
    from_plugins = registry.rules(network)
    lasting = tuple(item for item in items + from_plugins if isinstance(item, Rule))
    if options.max_changes is not None:
        items.append(rules.max_changes(network, options.max_changes))
    if options.change_cost_kw:
        items.append(rules.change_cost(network, options.change_cost_kw))
    if from_plugins:
        names = dict.fromkeys(f"'{item.name}'" for item in from_plugins)
        notes.append(f"Rules from plugins apply: {listing(names)}.")

    with blaming(str(loss_model)):
        terms = check_terms(loss_model.instance.terms(network), network, loss_model.name)
    # An encoder that forbids more than loops has to see the links that rules would settle.
    settles_links = all(admits_every_tree(each.instance) for each in (encoder, *other_encoders))
    problem = build_problem(network, terms, items + from_plugins, settles_links)
    if not problem.components:
        notes.append(_why_no_choice(grid, problem))
    limits = grid.limits(options.min_vm_pu, options.max_vm_pu, options.max_loading_percent)
    return Study(
        *(options, grid, problem, limits, lasting, encoder, loss_model, sampler),
        *(notes, warnings, registry, reference),
    )


def _kept(grid: Grid, keep_open: list[Row], keep_closed: list[Row]) -> list[Rule]:
    """Return a rule for each kept element that is a link. The others cannot change in any case."""
    kept = []
    for table, index in dict.fromkeys(keep_open + keep_closed):
        name = index if table == "line" else f"switch:{index}"
        link = grid.network.find_link(index, table)
        link = link if link is not None and grid.network.switchable[link] else None
        if (table, index) in keep_open:
            if (table, index) in keep_closed:
                raise RuleConflictError(
                    f"The rules 'keep-open {name}' and 'keep-closed {name}' contradict each other."
                )
            if link is not None:
                kept.append(Rule(f"keep-open {name}", {link: 1}, at_least=1))
        elif link is not None:
            kept.append(Rule(f"keep-closed {name}", {link: 1}, at_most=0))
        elif grid.switchgear.is_open(table, index):
            raise RuleConflictError(
                f"The rule 'keep-closed {name}' cannot hold: it is open and not switchable."
            )
    return kept


def _kept_notes(grid: Grid, keep_open: list[Row], keep_closed: list[Row]) -> list[str]:
    notes, gear = [], grid.switchgear
    opened, closed = (
        [i for table, i in rows if table == "line"] for rows in (keep_open, keep_closed)
    )
    closed_today = [line for line in opened + closed if not gear.is_open("line", line)]
    if idle := [line for line in closed_today if grid.network.find_link(line) is None]:
        notes.append(f"Left as it is, since no power can reach it: line {listing(idle)}.")
    if live := [line for line in opened if line not in idle and gear.live_end(line) is not None]:
        notes.append(f"Kept open at one end only, and so not isolated: line {listing(live)}.")
    return notes


def _why_no_choice(grid: Grid, problem: Problem) -> str:
    network, gear = grid.network, grid.switchgear
    if problem.kept_open or (problem.may_open != network.switchable).any():
        return "There is nothing to choose: the rules leave one radial configuration."
    switchable = {network.element(link) for link in network.switchable.nonzero()[0].tolist()}
    fixed_lines = {line for line in grid.net.line.index if ("line", line) not in switchable}
    has_ties = network.loop_count or grid.fixed_meshed or gear.open_lines & fixed_lines
    has_fixed_coupler = any(("switch", index) not in switchable for index in gear.open_bus_switches)
    policies = ["all-lines"] if fixed_lines and (has_ties or has_fixed_coupler) else []
    policies += ["bus-switches"] if has_fixed_coupler else []
    if policies:
        return (
            "There is nothing to choose: no loop has two elements that may switch. "
            f"`switchable` {','.join(['auto', *policies] if has_fixed_coupler else policies)} "
            "would give freedom."
        )
    if problem.start != network.open_today:
        return "There is nothing to choose: only one radial configuration supplies every bus."
    return (
        "There is nothing to choose: the grid is a tree. "
        "No `switchable` policy gives freedom until it has a tie line."
    )
