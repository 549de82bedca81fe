"""Constraints as an encoder states them. `penalties` compiles them for a QUBO.

A literal is a `Linear` that can only be 0 or 1: a variable x, its negation 1 - x, or a constant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

from qubo_pp.qubo.deadline import check_deadline
from qubo_pp.qubo.expressions import Linear, Quadratic
from qubo_pp.qubo.penalties import Constraint, add_penalty


class Penalty(Quadratic):
    """One family of constraints. As a polynomial it is 0 where they hold, and else at least 1.

    Get one from `Encoding.penalty`. Terms may also be added by hand, as to any `Quadratic`.

    Attributes:
        constraints: What the methods below have recorded.
        inequalities: Optionally yields expressions that are all 0 or more exactly where the terms
            added by hand are 0. A constrained model then needs no quadratic constraint.

    >>> family = Penalty({})
    >>> family.implies(Linear({"x": 1}), Linear({"y": 1}))
    >>> [float(family.to_bqm().energy({"x": 1, "y": y})) for y in (0, 1)]
    [1.0, 0.0]
    """

    def __init__(self, auxiliaries: dict[str, Linear]) -> None:
        super().__init__()
        self.constraints: list[Constraint] = []
        self.inequalities: Callable[[], Iterable[Linear]] | None = None
        self._auxiliaries, self._compiled, self._compiled_count = auxiliaries, Quadratic(), 0

    def is_zero(self, expression: Linear) -> None:
        """Require that `expression`, which has whole-number coefficients, is 0."""
        self._require([expression], 0, 0)

    def exactly_one(self, literals: Sequence[Linear]) -> None:
        self._require(literals, 1, 1)

    def implies(self, premise: Linear, conclusion: Linear) -> None:
        self.not_all([premise, 1 - conclusion])

    def not_all(self, literals: Sequence[Linear]) -> None:
        """Require that at least one of `literals` is 0."""
        # A range of two values has the simplest penalty, even if one of them cannot occur.
        self._require(literals, min(0, len(literals) - 2), len(literals) - 1)

    def not_all_equal(self, first: Linear, second: Linear, third: Linear) -> None:
        """Forbid three literals to agree, as three directions round a triangle must not."""
        self._require([first, second, third], 1, 2)

    def is_and(self, result: Linear, first: Linear, second: Linear) -> None:
        """Require that `result` is the product of the other two."""
        self._require([result, first, second], 0, 1, first_factor=-2)

    def is_sum(self, result: Linear, literals: Sequence[Linear]) -> None:
        """Require that `result` is the sum of `literals`, so that at most one of them is 1."""
        self._require([result, *literals], 0, 0, first_factor=-1)

    def terms_by_hand(self) -> Quadratic:
        terms = Quadratic()
        vars(terms).update({name: vars(self)[name] for name in vars(terms)})
        return terms

    def summands(self) -> tuple[Quadratic, ...]:
        """Compile what is new. Return the terms added by hand, and those of the constraints."""
        for constraint in self.constraints[self._compiled_count :]:
            add_penalty(self._compiled, constraint, self._auxiliaries)
        self._compiled_count = len(self.constraints)
        return self, self._compiled

    def _require(
        self, literals: Sequence[Linear], least: int, most: int, first_factor: int = 1
    ) -> None:
        check_deadline()
        factors = tuple(1 if position else first_factor for position in range(len(literals)))
        self.constraints.append(Constraint(tuple(literals), factors, least, most))
