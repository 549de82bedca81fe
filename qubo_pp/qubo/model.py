"""The QUBO of a grid, as users see it."""

from __future__ import annotations

import json
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import dimod

from qubo_pp._utils.atomic import check_writable, write_atomically
from qubo_pp._utils.control import Control
from qubo_pp._utils.notebook import table_view
from qubo_pp._utils.wording import counted, listing
from qubo_pp.errors import InvalidSampleError, TooLargeError, UnsupportedError, check_number
from qubo_pp.problem.component import glue
from qubo_pp.problem.every_tree import price_every_tree
from qubo_pp.problem.problem import Problem
from qubo_pp.problem.sampling import Run
from qubo_pp.qubo.constrained import constrained_model
from qubo_pp.qubo.decoder import Decoded, Decoder, Element, describe
from qubo_pp.qubo.export import DESCRIPTION_SUFFIX, dimod_file, export_paths
from qubo_pp.qubo.expressions import combined
from qubo_pp.qubo.formulation import Formulation, penalty_check, variable_class
from qubo_pp.qubo.hardware import hardware_needs
from qubo_pp.qubo.ising import Ising
from qubo_pp.topology.graph import Configuration
from qubo_pp.topology.spanning import exact_count, log10_tree_count

# The least energy of a violated constraint in Silva et al., which is stitch's default.
PAPER_PENALTY_GAP = 2.0
# So many are priced in a second or two.
_MOST_PRICED_TREES = 100_000


class Qubo:
    """One binary quadratic model over all components of a grid. `build_qubo` makes it.

    For a valid sample, `energy / scale + unmeshed_loss_kw` is the model loss of the whole network
    in kW, plus any costs. Every invalid sample has a higher energy than the best valid one, unless
    the penalty weight was set below the safe one.

    Attributes:
        bqm: The dimod model. Its labels are plain strings.
        scale: The energy of one kW.
        unmeshed_loss_kw: The loss of the links that lie in no loop, which the energy leaves out.
        notes: What was assumed, and whether a bound was used or only a neighbourhood is covered.
        warnings: Those of the notes that need attention.
    """

    def __init__(
        self,
        formulation: Formulation,
        scale: float,
        fixed_open: Collection[Element],
        about: Mapping[str, Any],
        notes: Iterable[str],
        warnings: Iterable[str] = (),
    ) -> None:
        self._formulation, self._fixed_open, self._about = formulation, frozenset(fixed_open), about
        self.scale = scale
        self.bqm: dimod.BinaryQuadraticModel = formulation.bqm.copy()
        self.bqm.scale(scale)
        self.unmeshed_loss_kw = formulation.problem.parts.unmeshed_loss_kw
        self.notes, self.warnings = tuple(notes), tuple(warnings)

    def __repr__(self) -> str:
        variables, interactions = self.bqm.shape
        return f"<Qubo: {variables:,} variables, {interactions:,} interactions>"

    def _repr_html_(self) -> str:
        sizes = dict(zip(("variables", "interactions"), self.bqm.shape, strict=True))
        return table_view("QUBO", {**self._about, **sizes}, self.warnings, self.notes)

    def encode(
        self, open_lines: Iterable[int], open_bus_switches: Iterable[int] | None = None
    ) -> dict[str, int]:
        """Return the zero-penalty sample that opens `open_lines` and closes all other lines.

        Bus-bus switches stay as they are today unless `open_bus_switches` is given.
        """
        problem = self._formulation.problem
        network = problem.network
        if open_bus_switches is None:
            open_bus_switches = network.indices(network.open_today, "switch")
        elements = {("line", index) for index in open_lines}
        elements |= {("switch", index) for index in open_bus_switches}
        links = frozenset(self._link(element) for element in elements - self._fixed_open)
        self._refuse_unless_allowed(links)
        sample = self._formulation.sample(links)
        if not self._formulation.encoder.admits_every_tree:
            self.decode(sample)  # names the penalty, if the encoder forbids this tree
        return sample

    def today_sample(self) -> dict[str, int]:
        """Return the sample of today's state, from which a solver can start.

        Raises:
            InvalidSampleError: Today's state is not radial, breaks a rule, or was pruned away.
        """
        network = self._formulation.problem.network
        try:
            return self.encode(network.indices(network.open_today, "line"))
        except InvalidSampleError as error:
            raise InvalidSampleError(f"Today's state has no sample. {error}") from None

    def decode(self, sample: Any, *, bit_order: str | None = None) -> Decoded:
        """Return what `sample` opens. `InvalidSampleError` names the constraints it violates.

        Args:
            sample: Bits or spins, by label or in the order of the variables, or a bit string.
                Of a list of those, counts, a `SampleSet`, a DataFrame or a file, the best valid
                one is taken.
            bit_order: Where a bit string has the first variable: "big" for leftmost, as in
                PennyLane, or "little" for rightmost, as in Qiskit.
        """
        return self._decoder.decode(sample, bit_order)

    def to_cqm(self) -> dimod.ConstrainedQuadraticModel:
        """Return the model on the same variables, with constraints in place of penalties."""
        return constrained_model([self._formulation], self.scale)

    def to_ising(self) -> Ising:
        """Return the model in spins, and as Pauli terms for gate-model tools."""
        return Ising.of(self.bqm)

    def hardware(self, *, embedding_timeout_s: float | None = None) -> dict[str, Any]:
        """Return the qubits, gates and precision that this model asks for, as JSON values.

        The precision that the optimum needs is given if every spanning tree can be priced.

        Args:
            embedding_timeout_s: Let minorminer search for an embedding on each chip for so long.
        """
        check_number("embedding_timeout_s", embedding_timeout_s)
        return hardware_needs(self.bqm, self._best_samples(), embedding_timeout_s)

    def export(
        self, prefix: str | os.PathLike[str], *, forms: Iterable[str] = ("qubo",)
    ) -> list[Path]:
        """Write the model, and then PREFIX.variables.json, for decoding and with `today_sample`.

        Args:
            forms: "qubo" writes PREFIX.bqm (dimod) and .lp, "cqm" writes .cqm (dimod) and .cqm.lp,
                and "ising" writes .ising.json.
        """
        paths = export_paths(prefix, forms)
        for path in paths.values():
            check_writable(path)
        if not self.bqm.num_variables:
            raise UnsupportedError("There is nothing to export: this QUBO has no variables.")
        about = {**self._about, "scale": self.scale, "unmeshed_loss_kw": self.unmeshed_loss_kw}
        about["today_sample"] = None
        with suppress(InvalidSampleError):
            about["today_sample"] = self.today_sample()
        cqm = cache(self.to_cqm)
        writers: dict[str, Callable[[], str | bytes]] = {
            ".bqm": lambda: dimod_file(self.bqm),
            ".lp": lambda: dimod.lp.dumps(dimod.ConstrainedQuadraticModel.from_bqm(self.bqm)),
            ".cqm": lambda: dimod_file(cqm()),
            ".cqm.lp": lambda: dimod.lp.dumps(cqm()),
            ".ising.json": lambda: json.dumps(self.to_ising().to_dict()),
            DESCRIPTION_SUFFIX: lambda: json.dumps(describe(self._decoder, about)),
        }
        contents = {path: writers[suffix]() for suffix, path in paths.items()}
        for path, content in contents.items():
            write_atomically(path, content)
        return list(contents)

    def metrics(self) -> dict[str, Any]:
        """Return the paper's tables for this model, as JSON values."""
        formulation = self._formulation
        degrees: dict[str, Counter[int]] = defaultdict(Counter)
        for label in self.bqm.variables:
            degrees[variable_class(label)][self.bqm.degree(label)] += 1
        by_family = {name: bqm.num_interactions for name, bqm in formulation.families.items()}
        losses = (encoding.loss.to_bqm() for encoding in formulation.encodings.values())
        by_family["loss"] = sum(loss.num_interactions for loss in losses)
        return {
            **self._about,
            "built": True,
            "variables": self.bqm.num_variables,
            "interactions": self.bqm.num_interactions,
            "variables_by_class": {name: counts.total() for name, counts in degrees.items()},
            "interactions_by_family": by_family,
            "interactions_per_variable": {
                name: {str(degree): count for degree, count in sorted(counts.items())}
                for name, counts in degrees.items()
            },
            **graph_metrics(formulation.problem),
            "penalty_weights_kw": formulation.penalty_weights_kw if formulation.families else [],
            "safe_weights_kw": formulation.safe_weights_kw if formulation.families else [],
            "scale": self.scale,
            "unmeshed_loss_kw": self.unmeshed_loss_kw,
            "notes": list(self.notes),
        }

    @cached_property
    def _decoder(self) -> Decoder:
        formulation = self._formulation
        element = formulation.problem.network.element
        return Decoder(
            formulation.labels,
            formulation.families,
            {element(link): is_open for link, is_open in formulation.is_open.items()},
            self._fixed_open.union(map(element, formulation.problem.parts.always_open)),
            combined(formulation.objective_terms),
        )

    def _best_samples(self) -> list[dict[str, int]]:
        """Return the optimum and its nearest rivals, unless there are too many trees to price."""
        problem, encoder = self._formulation.problem, self._formulation.encoder
        if not problem.components:
            return []
        run = Run(0, Control(), encoder, penalty_check(problem, encoder))
        try:
            found = price_every_tree(problem, run, _MOST_PRICED_TREES // len(problem.components))
        except TooLargeError:
            return []
        return [self._formulation.sample(tree) for tree in found.configurations]

    def _link(self, element: Element) -> int:
        table, index = element
        link = self._formulation.problem.network.find_link(index, table)
        if link is None:
            raise InvalidSampleError(f"The grid has no {table} {index!r} that can be switched.")
        return link

    def _refuse_unless_allowed(self, links: Configuration) -> None:
        problem = self._formulation.problem
        network = problem.network
        tree = network.tree(links)
        is_outside = not problem.obeys_rules(links) and not self._formulation.encoder.is_whole
        if is_outside and tree.is_spanning:
            raise InvalidSampleError("That lies outside the neighbourhood that this QUBO covers.")
        if barred := [
            network.describe(link) for link in sorted(links) if not problem.may_open[link]
        ]:
            raise InvalidSampleError(
                f"In this QUBO {listing(barred)} cannot open: fixed, kept closed or pruned."
            )
        if cut_off := network.node_buses[tree.depth < 0].tolist():
            raise InvalidSampleError(f"That cuts off bus {listing(b for b in cut_off if b >= 0)}.")
        if not tree.is_spanning:
            loops = counted(network.loop_count - len(links), "loop")
            raise InvalidSampleError(f"That is not radial: it leaves {loops} closed.")
        if closed := sorted(problem.kept_open - links):
            raise InvalidSampleError(f"A rule keeps {listing(map(network.describe, closed))} open.")
        if broken := [f"'{rule.name}'" for rule in problem.rules if rule.excess(links)]:
            raise InvalidSampleError(f"That breaks the rule {listing(broken)}.")


def graph_metrics(problem: Problem) -> dict[str, Any]:
    """Return the figures of `Qubo.metrics` that need no QUBO."""
    components = problem.components
    log10_trees = log10_tree_count(glue(components)) if components else 0.0
    return {
        "components": len(components),
        "loops": sum(component.loop_count for component in components),
        "openable_links": sum(int(component.switchable.sum()) for component in components),
        "spanning_trees": exact_count(log10_trees),
        "log10_spanning_trees": log10_trees,
    }
