"""Constraints as penalties: 0 where the constraint holds, and at least 1 elsewhere.

A literal is a `Linear` that can only be 0 or 1: a variable x, its negation 1 - x, or a constant.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations

from qubo_pp.qubo.expressions import Linear, Quadratic, total
from qubo_pp.qubo.stitching import stitched

NewAuxiliary = Callable[[Linear], Linear]


class Penalty(Quadratic):
    """The penalties of one family of constraints. Get one from `Encoding.penalty`."""

    def __init__(self, new_auxiliary: NewAuxiliary) -> None:
        super().__init__()
        self._new_auxiliary = new_auxiliary

    def is_zero(self, expression: Linear) -> None:
        """Require that `expression`, which has whole-number coefficients, is 0."""
        self.add_square(expression)

    def exactly_one(self, literals: Sequence[Linear]) -> None:
        if len(literals) < 2 or not self._stitch(_exactly_one, literals):
            self.is_zero(total(literals) - 1)

    def implies(self, premise: Linear, conclusion: Linear) -> None:
        self.not_all([premise, 1 - conclusion])

    def not_all(self, literals: Sequence[Linear]) -> None:
        """Require that at least one of `literals` is 0."""
        if len(literals) == 1:
            self.add(literals[0])
        elif len(literals) == 2:
            self.add_product(literals[0], literals[1])
        elif not self._stitch(_not_all, literals):
            self._add_long_product(literals)

    def not_all_equal(self, first: Linear, second: Linear, third: Linear) -> None:
        """Forbid three literals to agree, as three directions round a triangle must not."""
        literals = (first, second, third)
        if not self._stitch(_not_all_equal, literals):
            self.add(1 - total(literals))
            for pair in combinations(literals, 2):
                self.add_product(*pair)

    def is_and(self, result: Linear, first: Linear, second: Linear) -> None:
        """Require that `result` is the product of the other two."""
        if not self._stitch(_is_and, (result, first, second)):
            self.add_product(first, second)
            self.add_product(result, first + second, -2)
            self.add(result, 3)

    def is_sum(self, result: Linear, literals: Sequence[Linear]) -> None:
        """Require that `result` is the sum of `literals`, so that at most one of them is 1."""
        if len(literals) != 2 or not self._stitch(_is_sum, (result, *literals)):
            self.is_zero(result - total(literals))

    def _stitch(self, holds: Callable[..., bool], literals: Sequence[Linear]) -> bool:
        """Add the stitched penalty of `holds`, and return whether there is one."""
        shape = stitched(holds, len(literals))
        if shape is None:
            return False
        extra = len(literals)
        slope: list[Linear | float] = [shape.linear.get(extra, 0.0)]
        self.add(shape.offset)
        for position, literal in enumerate(literals):
            self.add(literal, shape.linear.get(position, 0.0))
        for pair, bias in shape.quadratic.items():
            if extra in pair:
                slope.append(bias * literals[min(pair)])
            else:
                self.add_product(literals[pair[0]], literals[pair[1]], bias)
        if extra in shape.linear:
            self._add_minimised(total(slope))
        return True

    def _add_long_product(self, literals: Sequence[Linear]) -> None:
        """Add the product of `literals` in quadratic form (Ishikawa, 2011)."""
        count, degree = total(literals), len(literals)
        for pair in combinations(literals, 2):
            self.add_product(*pair)
        for step in range(1, (degree - 1) // 2 + 1):
            self._add_minimised((1 if 2 * step + 1 == degree else 2) * (2 * step - count) - 1)

    def _add_minimised(self, slope: Linear) -> None:
        """Add min(0, slope), as the product of `slope` and a new variable."""
        self.add_product(self._new_auxiliary(slope), slope)


def _exactly_one(*values: int) -> bool:
    return sum(values) == 1


def _not_all(*values: int) -> bool:
    return not all(values)


def _not_all_equal(*values: int) -> bool:
    return len(set(values)) > 1


def _is_and(result: int, first: int, second: int) -> bool:
    return result == first * second


def _is_sum(result: int, *values: int) -> bool:
    return result == sum(values)
