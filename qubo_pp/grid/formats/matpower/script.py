"""Take the data out of a MATPOWER .m file without running it.

Assignments of plain arithmetic are worked out in order. Any other statement leaves an error in
each variable that it could change, and that error is raised only if the grid depends on it.

It covers subscripts, ranges, comparisons, `if`, `for`, MATPOWER's column names, `size`, `length`,
`numel`, `find`, `sum`, `min`, `max`, `zeros`, `ones` and the elementary functions.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from qubo_pp.files.faults import ContentError
from qubo_pp.grid.formats.matpower import syntax
from qubo_pp.grid.formats.matpower.case_format import COLUMNS, GRID_FIELDS
from qubo_pp.grid.formats.matpower.expressions import (
    MISFITS,
    Expression,
    as_matrix,
    known,
    not_understood,
)
from qubo_pp.grid.formats.matpower.syntax import CodeError, Statement

# A loop of a few statements over each of 10,000 branches, which takes seconds.
_MOST_STEPS = 50_000
_HEADER = re.compile(r"function\s*(?:\[?([\w\s,]*)\]?\s*=)?\s*([\w-]*)")
_ASSIGNMENT = re.compile(r"([A-Za-z]\w*(?:\.\w+)*)\s*([({].*?[)}])?\s*=(?!=)", re.DOTALL)
_SEVERAL_TARGETS = re.compile(r"\[([^=]*)\]\s*=\s*(.*)", re.DOTALL)
_LOOP = re.compile(r"for\s+(\w+)\s*=")
_NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*(?:\.\w+)*")
_CHANGE = re.compile(r"(?<![=~!<>])=(?!=)|\+\+|--")
_CALL = re.compile(r"[\w.]+\s*\(")
# These reach into the caller's variables. So can a script, which is called by its bare name.
_INTRUDERS = {"eval", "evalc", "evalin", "assignin", "feval", "load", "run", "source", "global"}
_HARMLESS_COMMANDS = {
    *("define_constants", "clc", "close", "format", "warning", "tic", "toc", "more", "save"),
    *("disp", "figure", "hold", "grid", "axis", "addpath", "pkg"),
}
_JUMPS = {"return", "break", "continue"}
_KEYWORDS = {
    *("if", "elseif", "else", "for", "parfor", "while", "switch", "case", "otherwise", "try"),
    *("catch", *_JUMPS),
}
# What MATPOWER's index functions return, as far as the columns are input.
_INDEX_FUNCTIONS = {
    "idx_bus": {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4}
    | {name: number for number, name in enumerate(COLUMNS["bus"], 1)},
    "idx_gen": {name: number for number, name in enumerate(COLUMNS["gen"], 1)},
    "idx_brch": {name: number for number, name in enumerate(COLUMNS["branch"], 1)}
    | {"PF": 14, "QF": 15, "PT": 16, "QT": 17, "MU_SF": 18, "MU_ST": 19}
    | {"ANGMIN": 12, "ANGMAX": 13},
}
_CONSTANTS = {"pi": math.pi, "true": True, "false": False, "nargin": 0} | {
    name: number for names in _INDEX_FUNCTIONS.values() for name, number in names.items()
}


def parse_case(source: str) -> dict[str, Any]:
    """Return the fields of the case, such as "baseMVA" and "bus", in MATPOWER's units.

    >>> parse_case("s.bus = [1 3 500]; s.bus(:, PD) = s.bus(:, PD) / 1e3; plot(s.bus)")
    {'bus': array([[1. , 3. , 0.5]])}
    """
    return Script(source).fields()


class Script:
    """The statements of a case file, and the variables that they define."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.variables: dict[str, Any] = {k: as_matrix(v) for k, v in _CONSTANTS.items()}
        self.outputs: list[str] = []
        self.intruders = set(_INTRUDERS)
        self.steps = 0
        self.doubt: CodeError | None = None  # set once it is unknown which statements are reached
        with self._naming_the_line(), np.errstate(all="ignore", invalid="raise"):
            self.statements = self._main_part(syntax.parse(source))
            self._follow(self.statements)

    @property
    def case_name(self) -> str | None:
        """The variable that holds the case, or None if each field is one, as in version 1."""
        if self.outputs:
            return None if "bus" in self.outputs else self.outputs[0]
        structs = [k for k, v in self.variables.items() if isinstance(v, dict) and "bus" in v]
        if "mpc" in self.variables or len(structs) > 1:
            return "mpc"
        return next(iter(structs), None)

    def fields(self) -> dict[str, Any]:
        with self._naming_the_line():
            name = self.case_name
            case = self.variables if name is None else known(self.variables.get(name))
            fields = case if isinstance(case, dict) else {}
            for field in GRID_FIELDS:
                known(fields.get(field))
        return {key: value for key, value in fields.items() if not isinstance(value, CodeError)}

    @contextmanager
    def _naming_the_line(self) -> Iterator[None]:
        try:
            yield
        except CodeError as error:
            line = 1 + len(re.findall(r"\r\n?|\n", self.source[: error.offset]))
            raise ContentError(f"line {line}: {error}") from None

    def _main_part(self, file: list[Statement]) -> list[Statement]:
        functions = {}
        for statement in (inner for outer in file for inner in outer.walk()):
            if statement.keyword == "function" and (header := _HEADER.match(statement.text)):
                functions[statement.start] = header
        main = next((one for one in file if one.keyword == "function"), None)
        if main and any(_ASSIGNMENT.match(one.text) for one in file[: file.index(main)]):
            main = None  # a script with helpers
        if main:
            self.outputs = re.findall(r"\w+", functions.pop(main.start)[1] or "")
        for start, header in functions.items():
            self.variables[header[2]] = not_understood(header[0], start)
            if main and start < (main.stop or 0):  # a nested function shares the variables
                self.intruders.add(header[2])
        statements = [one for one in (main.body if main else file) if one.keyword != "function"]
        for statement in statements:
            if statement.stop is None:
                raise CodeError("the block has no end, so the file may be cut off", statement.start)
        return statements

    def _follow(self, statements: list[Statement]) -> bool:
        """Work through the statements, and say whether one of them returns."""
        for statement in statements:
            if statement.text == "return" and not self.doubt:
                return True
            self.steps += 1
            try:
                known(self.doubt)
                if self._understand(statement):
                    return True
            except CodeError as error:
                self._invalidate(statement, error)
            except (*MISFITS, RecursionError):
                self._invalidate(statement, not_understood(statement.text, statement.start))
        return False

    def _understand(self, statement: Statement) -> bool:
        text = statement.text
        if statement.keyword in ("if", "elseif"):
            condition = as_matrix(self._value(statement, len(statement.keyword)))
            holds = condition.size and condition.all()
            return self._follow(statement.body if holds else statement.otherwise)
        if (loop := _LOOP.match(text)) and not any(s.text in _JUMPS for s in statement.walk()):
            for column in self._value(statement, loop.end()).T:
                if (steps := self.steps + 1) > _MOST_STEPS:
                    raise ValueError("too long")
                self.steps, self.variables[loop[1]] = steps, column[:, None]
                self._follow(statement.body)
        elif assignment := _ASSIGNMENT.match(text):
            is_new_struct = text[assignment.end() :].strip() in ("struct", "struct()")
            value = {} if is_new_struct else self._value(statement, assignment.end())
            if assignment[2]:
                subscripts = Expression(assignment[2], statement.start, self.variables)
                value = subscripts.assigned(self._get(assignment[1]), value)
            self._set(assignment[1], value)
        elif several := _SEVERAL_TARGETS.fullmatch(text):
            names = several[1].replace(",", " ").split()
            if several[2].startswith("size(") and len(names) == 2:
                [numbers] = self._value(statement, several.start(2))
            else:
                numbers = _INDEX_FUNCTIONS[several[2].removesuffix("()")].values()
            self._invalidate(statement, not_understood(text, statement.start))
            for name, number in zip(names, numbers, strict=False):
                self._set(name, as_matrix(number))
        else:
            raise ValueError("no assignment")
        return False

    def _value(self, statement: Statement, at: int) -> Any:
        return Expression(statement.text[at:], statement.start + at, self.variables).value()

    def _get(self, target: str) -> Any:
        value: Any = self.variables
        for name in target.split("."):
            value = known(value.get(name)) if isinstance(value, dict) else None
        return np.empty((0, 0)) if value is None else value

    def _set(self, target: str, value: Any) -> None:
        *owners, name = target.split(".")
        struct = self.variables
        for owner in owners:
            inner = struct.get(owner)
            if isinstance(inner, CodeError):
                return
            # A copy, because another variable may hold the same struct.
            struct[owner] = dict(inner) if isinstance(inner, dict) else {}
            struct = struct[owner]
        struct[name] = value

    def _invalidate(self, block: Statement, error: CodeError) -> None:
        """Put `error` into every variable that the statement or its block could change."""
        for statement in block.walk():
            text = re.sub(syntax.STRING, "''", statement.text)
            if text == "return":
                self.doubt = error
            for target in self._targets(text):
                self._set(target, error)

    def _targets(self, text: str) -> list[str]:
        names = _NAME.findall(text)
        everything = [name for name in self.variables if name not in _CONSTANTS]
        if self.intruders.intersection(names):
            return everything
        if several := _SEVERAL_TARGETS.fullmatch(text):
            return _NAME.findall(several[1])
        if loop := _LOOP.match(text):
            return names[1:] if _CHANGE.search(text, loop.end()) else [loop[1]]
        if not names or names[0] in _KEYWORDS:  # `if x y = 1` needs no comma before its statement
            return names[1:] if _CHANGE.search(text) else []
        if _CHANGE.search(text):
            return names[:1]
        if names[0] in ("clear", "clearvars"):
            is_selective = re.fullmatch(r"\w+(\s+\w+)+", text) and "all" not in names
            return names[1:] if is_selective else everything
        is_shown = names[0].partition(".")[0] in self.variables
        return [] if is_shown or names[0] in _HARMLESS_COMMANDS or _CALL.match(text) else everything
