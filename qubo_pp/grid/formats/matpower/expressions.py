"""Work out MATLAB's arithmetic on real matrices, by precedence climbing. Nothing is executed."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from qubo_pp.files.faults import quote
from qubo_pp.grid.formats.matpower import syntax
from qubo_pp.grid.formats.matpower.syntax import CodeError

# Ten times the largest matrix of a published case, and little enough to hold in memory.
_MOST_CELLS = 20_000_000
# What text outside the subset raises, as does a value of the wrong kind or size.
MISFITS = (ArithmeticError, AttributeError, LookupError, StopIteration, TypeError, ValueError)
_TOKEN = re.compile(
    rf"\s*({syntax.STRING}|(?:\d+(?:\.(?![*/^'])\d*)?|\.\d+)(?:[eE][-+]?\d+)?|\w+"
    r"|\.[*/^']|[=~!<>]=|&&|\|\||\S|$)"
)
_STRING = re.compile(syntax.STRING)
_RANGE, _SIGN, _POWER = 4, 7, 8
_BINARY: dict[str, tuple[int, Callable[..., Any]]] = {
    **dict.fromkeys(("|", "||"), (1, np.logical_or)),
    **dict.fromkeys(("&", "&&"), (2, np.logical_and)),
    **dict.fromkeys(("~=", "!="), (3, np.not_equal)),
    "==": (3, np.equal),
    "<": (3, np.less),
    "<=": (3, np.less_equal),
    ">": (3, np.greater),
    ">=": (3, np.greater_equal),
    "+": (5, np.add),
    "-": (5, np.subtract),
    **dict.fromkeys(("*", ".*"), (6, np.multiply)),
    **dict.fromkeys(("/", "./"), (6, np.divide)),
    **dict.fromkeys(("^", ".^"), (_POWER, np.power)),
}
_UNARY: dict[str, Callable[..., Any]] = {"-": np.negative, "+": np.positive, "~": np.logical_not}


def _checked_shape(shape: Iterable[Any]) -> tuple[int, ...]:
    sizes = tuple(int(size) for part in shape for size in np.ravel(part))
    if math.prod(sizes) > _MOST_CELLS:
        raise ValueError("too large")
    return sizes


def _zeros(*sizes: np.ndarray) -> np.ndarray:
    shape = np.hstack(sizes).ravel()
    return np.zeros(_checked_shape([shape, shape] if shape.size == 1 else [shape]))


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda values: function(values * 1.0)


def _by_column(reduce: Callable[..., Any]) -> Callable[..., Any]:
    return lambda values: reduce(values * 1.0, axis=int(len(values) == 1))


_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{
        name: _elementwise(getattr(np, name))
        for name in (
            "abs",
            "sqrt",
            "exp",
            "log",
            "sin",
            "cos",
            "tan",
            "isnan",
            "isinf",
            "ceil",
            "floor",
        )
    },
    **{f"a{name}": _elementwise(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan")},
    "size": lambda values, axis=None: values.shape if axis is None else values.shape[_one(axis)],
    "length": lambda values: max(values.shape) if values.size else 0,
    "numel": np.size,
    "isempty": lambda values: not values.size,
    **{name: _by_column(getattr(np, name)) for name in ("sum", "max", "min")},
    "find": lambda mask: 1 + np.flatnonzero(mask.T).reshape((1, -1) if len(mask) == 1 else (-1, 1)),
    "zeros": _zeros,
    "ones": lambda *sizes: _zeros(*sizes) + 1,
}


def as_matrix(value: Any) -> np.ndarray:
    matrix = np.atleast_2d(value)
    if matrix.dtype.kind not in "bif":
        raise TypeError("not a number")
    return matrix.astype(float) if matrix.dtype.kind == "i" else matrix


def known(value: Any) -> Any:
    """Return a variable's value, or raise the error that stands in for it."""
    if isinstance(value, CodeError):
        raise value.with_traceback(None)
    return value


def not_understood(text: str, offset: int) -> CodeError:
    return CodeError(
        f"{quote(text)} can change the grid but is not understood, and code is never run. "
        "Load the case in MATPOWER and write it with savecase",
        offset,
    )


class Expression:
    """Reads `text`, which starts at `offset` in the file.

    A value is a matrix, a string, a list of strings, or a dict for a struct. What is not
    understood raises `CodeError`, or one of `MISFITS`.
    """

    def __init__(self, text: str, offset: int, variables: Mapping[str, Any]) -> None:
        self.text, self.offset, self.variables = text, offset, variables
        self.position = 0
        self.ends: list[int] = []  # what `end` means in each subscript that is being read

    def value(self) -> Any:
        value = self._operation(0)
        self._expect("")
        return value

    def assigned(self, matrix: np.ndarray, value: Any) -> np.ndarray:
        """Return a copy of `matrix` with `value` at the subscripts that the text gives."""
        self._expect("(")
        rows, columns = self._subscripts(matrix)
        self._expect("")
        if not as_matrix(value).size:
            if len(columns) == matrix.shape[1]:
                return np.delete(matrix, rows, axis=0)
            raise ValueError("only whole rows can be deleted")
        shape = np.maximum(matrix.shape, [rows.max(initial=-1) + 1, columns.max(initial=-1) + 1])
        grown = np.zeros(_checked_shape(shape))
        grown[: len(matrix), : matrix.shape[1]] = matrix
        if 1 in value.shape and 1 in (len(rows), len(columns)) and value.size > 1:
            value = value.reshape(len(rows), len(columns))
        elif value.size > 1 and value.shape != (len(rows), len(columns)):
            raise ValueError("the sizes differ")
        grown[np.ix_(rows, columns)] = value
        return grown

    def _peek(self) -> str:
        return self._token()[1]

    def _token(self) -> re.Match[str]:
        token = _TOKEN.match(self.text, self.position)
        assert token  # the last alternative matches the end
        return token

    def _next(self) -> str:
        self.position = (token := self._token()).end()
        return token[1]

    def _skip(self, *words: str) -> bool:
        return self._peek() in words and self._next() in words

    def _expect(self, word: str) -> None:
        if not self._skip(word):
            raise ValueError(f"expected {word}")

    def _operation(self, above: int) -> Any:
        """Read operands as long as the operators between them bind more tightly than `above`."""
        if self._peek() in _UNARY:
            sign = _UNARY[self._next()]
            left = sign(as_matrix(self._operation(max(above, _SIGN))) * 1.0)
        else:
            left = self._operand()
        while True:
            if above < _RANGE and self._skip(":"):
                second = self._operation(_RANGE)
                step, last = (second, self._operation(_RANGE)) if self._skip(":") else (1, second)
                count = max(0, math.floor(((last - left) / step).item() + 1e-9) + 1)
                left = left + step * np.arange(*_checked_shape([count]))
            elif (symbol := self._peek()) in _BINARY and _BINARY[symbol][0] > above:
                right = self._operation(_BINARY[self._next()][0])
                left = _combine(symbol, as_matrix(left) * 1.0, as_matrix(right) * 1.0)
            else:
                return left

    def _operand(self) -> Any:
        word = self._next()
        if word == "(":
            value = self._operation(0)
            self._expect(")")
        elif word in ("[", "{"):
            start, stop = self.position, syntax.closing_bracket(self.text, self.position - 1)
            value = self._matrix(start, stop) if word == "[" else _strings(self.text[start:stop])
            self.position = stop + 1
        elif _STRING.fullmatch(word):
            [value] = _strings(word)
        elif word in self.variables:
            value = known(self.variables[word])
        elif word in _FUNCTIONS and self._skip("("):
            arguments = [self._operation(0)]
            while self._skip(","):
                arguments.append(self._operation(0))
            self._expect(")")
            value = as_matrix(_FUNCTIONS[word](*map(as_matrix, arguments)))
        else:
            value = as_matrix(self.ends[-1] if word == "end" else _number(word))
        while self._peek() in (".", "(", "'", ".'"):
            if (symbol := self._next()) == ".":
                value = known(value[self._next()])
            else:
                value = value[np.ix_(*self._subscripts(value))] if symbol == "(" else value.T
        return value

    def _subscripts(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Read up to the closing parenthesis, and return rows and columns counted from 0."""
        before = self.position
        first = self._subscript(len(matrix))
        if self._skip(","):
            subscripts = first, self._subscript(matrix.shape[1])
        elif matrix.shape[1] == 1:
            subscripts = first, np.zeros(1, int)
        elif len(matrix) <= 1 and self.text[before : self.position].strip() != ":":
            self.position = before
            subscripts = np.zeros(1, int), self._subscript(matrix.shape[1])
        else:
            raise ValueError("one subscript into a matrix")
        self._expect(")")
        _checked_shape([len(part) for part in subscripts])
        return subscripts

    def _subscript(self, length: int) -> np.ndarray:
        if self._skip(":"):
            return np.arange(length)
        self.ends.append(length)
        chosen = as_matrix(self._operation(0)).ravel("F")
        self.ends.pop()
        if chosen.dtype == bool:
            return np.flatnonzero(chosen)
        if (chosen < 1).any() or (chosen % 1).any():
            raise ValueError("not a position")
        return chosen.astype(int) - 1

    def _matrix(self, start: int, stop: int) -> np.ndarray:
        rows: list[np.ndarray] = []
        cell_count = 0
        for at, text in syntax.split_rows(self.text[start:stop]):
            try:
                row = np.array([list(map(_number, text.replace(",", " ").split()))])
            except ValueError:
                spans = np.add(syntax.split_cells(text), start + at)
                row = np.hstack([self._cell(*span) for span in spans.tolist()])
            if row.size and rows and row.shape[1] != rows[0].shape[1]:
                cause = f"{row.shape[1]} values, but the first row has {rows[0].shape[1]}"
                raise CodeError(cause, self.offset + start + at)
            rows += [row] if row.size else []
            _checked_shape([cell_count := cell_count + row.size])
        return np.vstack(rows) if rows else np.empty((0, 0))

    def _cell(self, start: int, stop: int) -> np.ndarray:
        cell = Expression(self.text[start:stop], self.offset + start, self.variables)
        cell.ends = self.ends
        try:
            return as_matrix(cell.value())
        except MISFITS:
            raise CodeError(f"{quote(cell.text)} is not plain arithmetic", cell.offset) from None


def _number(word: str) -> float:
    if "_" in word:  # Python would read 1_0
        raise ValueError(word)
    return float(word)


def _one(position: np.ndarray) -> int:
    return {1: 0, 2: 1}[position.item()]


def _combine(symbol: str, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    is_algebra = {"*": min(left.size, right.size), "/": right.size, "^": left.size * right.size}
    if is_algebra.get(symbol, 1) > 1:
        raise ValueError("linear algebra")
    _checked_shape(np.broadcast_shapes(left.shape, right.shape))
    return _BINARY[symbol][1](left, right)


def _strings(text: str) -> list[str]:
    if _STRING.sub("", text).strip(" \t\n;,"):
        raise ValueError("not only strings")
    return [string[1:-1].replace("''", "'") for string in _STRING.findall(text)]
