"""The loss of every spanning tree, many at a time."""

from __future__ import annotations

import math
from itertools import islice

import numpy as np

from qubo_pp.errors import TooLargeError
from qubo_pp.problem.component import Component, glue
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run, Samples
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.spanning import all_trees, log10_tree_count, spell_count

_TREES_PER_BATCH = 10_000
_TREES_KEPT = 30


def price_every_tree(problem: Problem, run: Run, max_trees: int) -> Samples:
    """Return the optimum, and then the next best trees that differ from it in one part."""
    # Searching one part at a time needs a start that is admitted in all the others.
    parts = [problem] if run.encoder_penalty(problem.start) else problem.independent_parts()
    log10_counts = [log10_tree_count(glue(part.components)) for part in parts]
    if (largest := max(log10_counts)) > math.log10(max_trees) + 1e-9:
        raise TooLargeError(
            f"The exhaustive sampler would have to price {spell_count(largest)} spanning "
            f"trees, and its option max_trees is {max_trees:,}. "
            "Use the sampler 'scip' for a proof, or 'tree' for an answer."
        )
    best, others, priced = problem.start, [], 0
    for part, log10_count in zip(parts, log10_counts, strict=True):
        ranked, count = _best_trees(best, part, 10**log10_count, run)
        priced += count
        if not ranked:
            return Samples([], priced, 0, 0)
        best = ranked[0]
        others += [(best - other, other - best) for other in ranked[1:]]
    is_complete = priced == sum(round(10**log10_count) for log10_count in log10_counts)
    return Samples(
        [best, *((best - closed) | opened for closed, opened in others)],
        reads=priced,
        valid_reads=priced,
        lower_bound_kw=problem.objective_kw(best) if is_complete else None,
    )


def _best_trees(
    so_far: Configuration, part: Problem, total: float, run: Run
) -> tuple[list[Configuration], int]:
    """Return the best allowed trees that differ from `so_far` in `part`, and the number priced."""
    core = glue(part.components)
    trees = all_trees(core, core.start)
    batches, objectives_kw = [], []
    while batch := [sorted(tree) for tree in islice(trees, _TREES_PER_BATCH)]:
        links = core.network_links[batch]
        batches.append(links.astype(np.int32))
        losses_kw = sum(_losses_kw(group, np.array(batch)) for group in core.by_group())
        objective_kw = losses_kw + part.open_costs_kw[links].sum(axis=1)
        objectives_kw.append(np.where(_obey_rules(part, links), objective_kw, np.inf))
        run.control.report("Spanning trees", sum(map(len, batches)), total)
        if run.control.expired:
            break
    open_links, all_objectives_kw = np.vstack(batches), np.concatenate(objectives_kw)
    order = np.argsort(all_objectives_kw, kind="stable")[: np.isfinite(all_objectives_kw).sum()]
    elsewhere = so_far - part.movable_ties
    ranked = (elsewhere.union(open_links[row].tolist()) for row in order)
    admitted = (tree for tree in ranked if not run.encoder_penalty(tree))
    return list(islice(admitted, _TREES_KEPT)), len(open_links)


def _losses_kw(core: Component, trees: np.ndarray) -> np.ndarray:
    """Price many trees at once: each has the loop currents that empty its open links."""
    start = core.tree(core.start)
    loops, flows = start.loop_matrix(), start.link_flows(core.currents)
    weighted = loops * core.weights_kw
    loop_currents = np.linalg.solve(loops.T[trees], -flows[trees])
    slope = weighted @ loops.T @ loop_currents + 2 * weighted @ flows
    return core.loss_kw(core.start) + (loop_currents * slope).sum(axis=(1, 2))


def _obey_rules(problem: Problem, open_links: np.ndarray) -> np.ndarray:
    obeys = np.ones(len(open_links), bool)
    for rule in problem.rules:
        coefficients = np.zeros(problem.network.link_count)
        coefficients[list(rule.coefficients)] = list(rule.coefficients.values())
        totals = (
            coefficients[open_links].sum(1) + coefficients[list(problem.parts.always_open)].sum()
        )
        obeys &= (rule.at_least <= totals) & (totals <= rule.at_most)
    return obeys
