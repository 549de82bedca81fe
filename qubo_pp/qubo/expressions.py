"""Linear and quadratic expressions in binary variables."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain

import dimod
import numpy as np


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

    def __add__(self, other: Linear | float) -> Linear:
        return total([self, other])

    def __mul__(self, factor: float) -> Linear:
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
        if not isinstance(expression, Linear):
            expression = Linear({}, expression)
        self._offset += weight * expression.constant
        for label, bias in expression.terms.items():
            self._linear[label] += weight * bias

    def add_product(self, first: Linear, second: Linear, weight: float = 1.0) -> None:
        if first.constant:
            self.add(second, weight * first.constant)
        for label, bias in first.terms.items():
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
        self._forms.append((labels, matrix))

    def to_bqm(self, prefix: str = "") -> dimod.BinaryQuadraticModel:
        """Return the polynomial as a dimod model, with `prefix` before every label."""
        labels = chain(self._linear, *self._products, *(form for form, _ in self._forms))
        number = {label: position for position, label in enumerate(dict.fromkeys(labels))}
        linear = np.zeros(len(number))
        linear[: len(self._linear)] = list(self._linear.values())
        products = {pair: bias for pair, bias in self._products.items() if bias}
        rows = [np.array([number[first] for first, _ in products], int)]
        columns = [np.array([number[second] for _, second in products], int)]
        biases = [np.array(list(products.values()), float)]
        for form, matrix in self._forms:
            positions = np.array([number[label] for label in form], int)
            linear[positions] += matrix.diagonal()
            upper = np.triu(matrix + matrix.T, 1)
            first, second = np.nonzero(upper)
            rows.append(positions[first])
            columns.append(positions[second])
            biases.append(upper[first, second])
        return dimod.BinaryQuadraticModel.from_numpy_vectors(
            linear,
            tuple(map(np.concatenate, (rows, columns, biases))),
            self._offset,
            dimod.BINARY,
            variable_order=[prefix + label for label in number],
        )


def lowest_conceivable(bqm: dimod.BinaryQuadraticModel) -> float:
    """Return a bound that no assignment undercuts: every negative term on, all others off."""
    linear, (_, _, quadratic), offset = bqm.to_numpy_vectors(sort_labels=False)
    return float(offset + linear.clip(max=0).sum() + quadratic.clip(max=0).sum())
