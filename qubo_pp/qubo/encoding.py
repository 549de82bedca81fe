"""What an encoder makes of one component, and the contract it keeps."""

from __future__ import annotations

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qubo_pp._utils.control import Control
from qubo_pp._utils.promises import promises
from qubo_pp.errors import PluginError, TooLargeError, UnsupportedError, blaming
from qubo_pp.problem.component import Component
from qubo_pp.problem.problem import Problem
from qubo_pp.qubo.constraints import Penalty
from qubo_pp.qubo.deadline import Deadline, check_deadline
from qubo_pp.qubo.expressions import Linear, Quadratic
from qubo_pp.topology.graph import Configuration, Tree

# These labels survive every file format of dimod.
_LABEL = re.compile(r"(?!aux_)[A-Za-z]+(_[A-Za-z0-9]+)*")
# A current that counts as a load, and whose square underflows to exactly 0.
_VANISHING_CURRENT = 1e-200
_WINDOWS_ADVICE = (
    "Try `prune`, or solve it in windows: the `sampler` 'tabu', or any other dimod sampler, "
    "does that on a grid of any size."
)


class Size(NamedTuple):
    """The size of a QUBO, or an estimate, which should err on the large side."""

    variables: int
    interactions: int

    @classmethod
    def total(cls, sizes: Iterable[tuple[int, int]]) -> Size:
        return cls(*map(sum, zip((0, 0), *sizes, strict=True)))

    @property
    def is_too_large(self) -> bool:
        return self.variables > LIMIT.variables or self.interactions > LIMIT.interactions

    def refuse_if_too_large(self, advice: str = _WINDOWS_ADVICE) -> None:
        if self.is_too_large:
            raise TooLargeError(
                f"This QUBO would have up to {self.variables:,} variables and "
                f"{self.interactions:,} interactions. The limit is {LIMIT.variables:,} and "
                f"{LIMIT.interactions:,}. {advice}"
            )


# At these limits a build takes about half a minute and 2 GB.
LIMIT = Size(variables=200_000, interactions=20_000_000)


class Encoding:
    """The variables, constraints and loss of one component.

    Attributes:
        loss: Equals the loss in kW wherever the penalties are zero.
        is_open: For each switchable link, an expression that is 1 if it is open, else 0.
        loss_floor_kw: A bound that `loss` never undercuts, valid or not. If None, the negative
            terms of `loss` give one.
        penalty_margin: The penalty weight that samples best, as a multiple of the safe one.
        least_weight_kw: A penalty weight below which samplers do badly, however safe it is. It
            does not apply to a margin below 1.
        good_tree: The open links of a tree with little loss. It lowers the safe penalty weight.

    >>> encoding = Encoding()
    >>> x = [encoding.variable(f"x_{n}", lambda tree, n=n: n in tree.open_links) for n in (0, 1)]
    >>> encoding.penalty("one open").exactly_one(x)
    >>> encoding.labels
    ['x_0', 'x_1']
    """

    def __init__(self) -> None:
        self.loss = Quadratic()
        self.is_open: dict[int, Linear] = {}
        self.loss_floor_kw: float | None = None
        self.penalty_margin = 1.2
        self.least_weight_kw = 0.0
        self.good_tree: Configuration | None = None
        self.penalties: dict[str, Penalty] = {}
        self._values: dict[str, Callable[[Tree], object]] = {}
        self._slopes: dict[str, Linear] = {}

    @property
    def labels(self) -> list[str]:
        return [*self._values, *self.auxiliaries]

    @property
    def auxiliaries(self) -> dict[str, Linear]:
        """The variables that compiling the constraints adds. Each is 1 where its slope is < 0."""
        for penalty in self.penalties.values():
            penalty.summands()
        return self._slopes

    def variable(self, label: str, value: Callable[[Tree], object]) -> Linear:
        """Add a binary variable. `value(tree)` says whether it is 1 for a spanning tree.

        The label is its class and then numbers, such as "x_3_7".
        """
        check_deadline()
        if not isinstance(label, str) or label in self._values or not _LABEL.fullmatch(label):
            raise PluginError(
                f"Cannot add the variable {label!r}: a label must be new, must not start with "
                "'aux_', and consists of letters, then letters or digits after underscores."
            )
        self._values[label] = value
        return Linear({label: 1.0})

    def penalty(self, family: str) -> Penalty:
        """Return the constraints of `family`, the name that reports and errors use for them."""
        check_deadline()
        if family not in self.penalties:
            self.penalties[family] = Penalty(self._slopes)
        return self.penalties[family]

    def sample(self, tree: Tree) -> dict[str, int]:
        """Return the value of every variable for a spanning tree of the component."""
        sample = {label: 1 if value(tree) else 0 for label, value in self._values.items()}
        for label, slope in self.auxiliaries.items():
            sample[label] = int(slope.value(sample) < 0)
        return sample


class Encoder(ABC):
    """Writes a component as a QUBO. Any object with these members will do, subclass or not.

    Attributes:
        admits_every_tree: A promise that the encoder forbids nothing but loops and islands. It
            spares the check of each answer against the penalties. Subclasses do not inherit it.
    """

    admits_every_tree = False

    @abstractmethod
    def encode(self, component: Component) -> Encoding:
        """Raise `UnsupportedError` for a component to which the encoder does not apply."""

    def size(self, component: Component) -> tuple[int, int] | None:
        """Estimate the variables and interactions. None has the QUBO built and counted."""
        return None


class NeighbourhoodEncoder(Encoder):
    """Encodes only the trees near a problem's start, and chooses them itself."""

    @abstractmethod
    def neighbourhood(
        self, problem: Problem, most: float = math.inf, random: np.random.Generator | None = None
    ) -> Problem:
        """Return a part of `problem` that `encode` takes, in at most `most` variables.

        A search passes `random`, and then gets another part each time, fit for sampling.
        """


class _Adapted(Encoder):
    """Gives a plugin's object the defaults of `Encoder`, and holds it to the time limit.

    It shows the encoder one group of currents at a time, and adds up their losses.

    Attributes:
        penalty_factor: The user's penalty weight, as a multiple of the safe one.
    """

    def __init__(self, given: Any, control: Control | None, penalty_factor: float | None) -> None:
        self.penalty_factor = penalty_factor
        self.given, self.admits_every_tree = given, promises(given, "admits_every_tree")
        self.estimates_size = hasattr(given, "size")
        self.is_built_in = type(given).__module__.startswith("qubo_pp.")
        self.is_whole = not isinstance(given, NeighbourhoodEncoder)
        is_quick = self.is_built_in and self.admits_every_tree
        self._deadline = None if control is None or is_quick else Deadline(control)

    @property
    def notes(self) -> list[str]:
        return unsafe_weight_notes(self.penalty_factor or 1.0)

    def size(self, component: Component) -> tuple[int, int] | None:
        if not self.estimates_size:
            return None
        return self._ask(self.given.size, _groups_with_the_same_loads(component)[0])

    def encode(self, component: Component) -> Encoding:
        encoding, *others = map(self._encode_group, _groups_with_the_same_loads(component))
        for other in others:
            start = component.tree(component.start)
            if other.sample(start) != encoding.sample(start):
                raise UnsupportedError(
                    f"The variables of the encoder {type(self.given).__name__} depend on the "
                    "weights or currents, and this loss has several groups of those."
                )
            encoding.loss.add_polynomial(other.loss)
            encoding.least_weight_kw += other.least_weight_kw
            if encoding.loss_floor_kw is None or other.loss_floor_kw is None:
                encoding.loss_floor_kw = None
            else:
                encoding.loss_floor_kw += other.loss_floor_kw
        return encoding

    def _encode_group(self, component: Component) -> Encoding:
        encoding = self._ask(self.given.encode, component)
        if not isinstance(encoding, Encoding):
            raise PluginError(f"The encoder returned a {type(encoding).__name__}, not an Encoding.")
        return encoding

    def _ask(self, method: Callable[[Component], Any], component: Component) -> Any:
        in_time = self._deadline.in_force() if self._deadline else nullcontext()
        # Its faults are not to be put down to the sampler that needed it.
        with blaming(f"The encoder {type(self.given).__name__}"), in_time:
            return method(component)


def _groups_with_the_same_loads(component: Component) -> list[Component]:
    """Return a component per group. Encoders spare variables at nodes that draw nothing, so a
    node that draws in one group is made to draw a vanishing current in all.
    """
    groups = component.by_group()
    draws = np.array([group.currents.any(axis=1) for group in groups])
    if (draws == draws[0]).all():
        return groups
    marks = _VANISHING_CURRENT * draws.any(axis=0)
    return [replace(each, currents=np.column_stack([each.currents, marks])) for each in groups]


def as_encoder(
    encoder: Any, control: Control | None = None, penalty_factor: float | None = None
) -> _Adapted:
    if not isinstance(encoder, _Adapted):
        return _Adapted(encoder, control, penalty_factor)
    return encoder if control is None else _Adapted(encoder.given, control, encoder.penalty_factor)


def unsafe_weight_notes(factor: float) -> list[str]:
    note = (
        f"The penalty weight is {factor:g} times the safe one, so an invalid state may have less "
        "energy than the optimum."
    )
    return [note] if factor < 1 else []


def admits_every_tree(encoder: Any) -> bool:
    return as_encoder(encoder).admits_every_tree
