"""Linear and quadratic expressions in binary variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dimod
import numpy as np
from scipy import sparse

from qubo_pp.qubo.deadline import check_deadline

# Up to this many variables, a dense table sums the products faster than a sparse one.
_MOST_DENSE = 200


@dataclass(frozen=True)
class Linear:
    """A constant plus a weighted sum of variables. It supports +, - and scaling by a number.

    >>> x, y = Linear({"x": 1}), Linear({"y": 1})
    >>> (1 - x + 2 * y).value({"x": 1, "y": 1})
    2.0
    """

    terms: Mapping[str, float] = field(default_factory=dict)
    constant: float = 0.0

    def value(self, sample: Mapping[str, int]) -> float:
        return self.constant + sum(bias * sample[label] for label, bias in self.terms.items())

    def prefixed(self, prefix: str) -> Linear:
        return Linear({prefix + label: bias for label, bias in self.terms.items()}, self.constant)

    def __add__(self, other: Linear | float) -> Linear:
        return total([self, other])

    def __mul__(self, factor: float) -> Linear:
        if isinstance(factor, Linear):
            raise TypeError("a product of two Linear is quadratic: use add_product(a, b)")
        terms = {label: factor * bias for label, bias in self.terms.items()}
        return Linear(terms, factor * self.constant)

    def __neg__(self) -> Linear:
        return self * -1

    def __sub__(self, other: Linear | float) -> Linear:
        return self + -other

    def __rsub__(self, other: float) -> Linear:
        return -self + other

    __radd__ = __add__
    __rmul__ = __mul__


def total(parts: Iterable[Linear | float]) -> Linear:
    """Add up `parts` in one pass."""
    terms: dict[str, float] = defaultdict(float)
    constant = 0.0
    for part in parts:
        if isinstance(part, Linear):
            constant += part.constant
            for label, bias in part.terms.items():
                terms[label] += bias
        else:
            constant += part
    return Linear({label: bias for label, bias in terms.items() if bias}, constant)


class Quadratic:
    """A polynomial of degree two that grows term by term."""

    def __init__(self) -> None:
        self._offset = 0.0
        self._linear: dict[str, float] = defaultdict(float)
        self._products: dict[tuple[str, str], float] = defaultdict(float)
        self._forms: list[tuple[Sequence[str], np.ndarray]] = []

    def add(self, expression: Linear | float, weight: float = 1.0) -> None:
        check_deadline()
        if not isinstance(expression, Linear):
            expression = Linear({}, expression)
        self._offset += weight * expression.constant
        for label, bias in expression.terms.items():
            self._linear[label] += weight * bias

    def add_product(self, first: Linear, second: Linear, weight: float = 1.0) -> None:
        if first.constant:
            self.add(second, weight * first.constant)
        for label, bias in first.terms.items():
            check_deadline()
            self._linear[label] += weight * bias * second.constant
            for other, other_bias in second.terms.items():
                if label == other:
                    self._linear[label] += weight * bias * other_bias
                else:
                    pair = (label, other) if label < other else (other, label)
                    self._products[pair] += weight * bias * other_bias

    def add_square(self, expression: Linear, weight: float = 1.0) -> None:
        self.add_product(expression, expression, weight)

    def add_form(self, labels: Sequence[str], matrix: np.ndarray) -> None:
        """Add x' M x for the distinct variables `labels`: the fast way to add many products."""
        check_deadline()
        self._forms.append((labels, matrix))

    def add_polynomial(self, other: Quadratic) -> None:
        for part in other.summands():
            self.add(Linear(part._linear, part._offset))
            for pair, bias in part._products.items():
                self._products[pair] += bias
            self._forms += part._forms

    def summands(self) -> tuple[Quadratic, ...]:
        return (self,)

    def to_bqm(self) -> dimod.BinaryQuadraticModel:
        return combined([(self, 1.0, "")])

    def values(self, bits: Mapping[str, np.ndarray], prefix: str = "") -> np.ndarray | float:
        """Return the value for many samples at once, given each variable's column of them."""
        value: Any = 0.0
        for part in self.summands():
            value += part._offset + sum(b * bits[prefix + v] for v, b in part._linear.items())
            if part._products:
                first, second = (
                    [bits[prefix + pair[n]] for pair in part._products] for n in (0, 1)
                )
                value += np.array([*part._products.values()]) @ np.multiply(first, second)
            for labels, matrix in part._forms:
                if len(labels):
                    columns = np.array([bits[prefix + label] for label in labels])
                    value += (columns * (matrix @ columns)).sum(axis=0)
        return value

    def lowest_conceivable(self) -> float:
        """Return a bound that no assignment undercuts: every negative term on, all others off."""
        linear, (_, _, quadratic), offset = self.to_bqm().to_numpy_vectors(sort_labels=False)
        return float(offset + linear.clip(max=0).sum() + quadratic.clip(max=0).sum())

    def _blocks(self, number: Callable[[str], int]) -> Iterator[tuple[Any, Any, Any]]:
        """Yield rows, columns and biases. A linear term has the same row and column."""
        singles = [number(label) for label in self._linear]
        if singles:
            yield singles, singles, list(self._linear.values())
        if pairs := {pair: bias for pair, bias in self._products.items() if bias}:
            yield [number(a) for a, _ in pairs], [number(b) for _, b in pairs], list(pairs.values())
        for labels, matrix in self._forms:
            positions = np.array([number(label) for label in labels], int)
            yield positions, positions, matrix.diagonal()
            both_ways = matrix + matrix.T
            first, second = np.nonzero(np.triu(both_ways != 0, 1))
            yield positions[first], positions[second], both_ways[first, second]


Term = tuple[Quadratic, float, str]
"""A polynomial, its weight, and a prefix for its labels."""


def combined(terms: Iterable[Term], labels: Iterable[str] = ()) -> dimod.BinaryQuadraticModel:
    """Return the weighted sum of polynomials as one model.

    Its variables start with `labels`. Adding dimod models instead takes ten times as long.
    """
    numbers = {label: number for number, label in enumerate(labels)}
    offset, rows, columns, biases = 0.0, [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    summands = (
        (part, weight, prefix) for each, weight, prefix in terms for part in each.summands()
    )
    for polynomial, weight, prefix in summands:
        offset += weight * polynomial._offset
        for row, column, bias in polynomial._blocks(partial(_number, numbers, prefix)):
            rows.append(np.asarray(row, int))
            columns.append(np.asarray(column, int))
            biases.append(weight * np.asarray(bias, float))
    first, second, bias = map(np.concatenate, (rows, columns, biases))
    is_linear, size = first == second, len(numbers)
    linear = np.bincount(first[is_linear], bias[is_linear], size).astype(float)
    pairs = np.minimum(first, second)[~is_linear], np.maximum(first, second)[~is_linear]
    if size <= _MOST_DENSE:
        sums = np.bincount(pairs[0] * size + pairs[1], bias[~is_linear])
        (places,) = np.nonzero(sums)
        products = (*np.divmod(places, size or 1), sums[places].astype(float))
    else:
        summed = sparse.csr_array((bias[~is_linear], pairs), (size, size)).tocoo()
        products = tuple(each[summed.data != 0] for each in (summed.row, summed.col, summed.data))
    return dimod.BinaryQuadraticModel.from_numpy_vectors(
        linear, products, offset, dimod.BINARY, variable_order=list(numbers)
    )


def _number(numbers: dict[str, int], prefix: str, label: str) -> int:
    return numbers.setdefault(prefix + label, len(numbers))
