"""The errors that qubo_pp raises on purpose. Each message is written for the user."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass


class QuboPPError(Exception):
    """Base of every expected failure. The command line prints these without a traceback."""


class FileError(QuboPPError, ValueError):
    """A file cannot be read or written."""


class OptionError(QuboPPError, ValueError):
    """A name, option or argument is unknown or out of range."""


class MissingExtraError(QuboPPError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class PluginError(QuboPPError):
    """A plugin cannot be loaded, or breaks the contract of its hook."""


class UnsupportedError(QuboPPError, ValueError):
    """The chosen encoder, loss model or sampler does not apply to this problem."""


class TooLargeError(UnsupportedError):
    """A model or a search would exceed a stated size limit."""


class RuleConflictError(QuboPPError, ValueError):
    """No radial configuration obeys the operating rules."""


class InvalidSampleError(QuboPPError, ValueError):
    """A sample or a set of open lines is not a valid configuration."""


class NoSolutionError(QuboPPError):
    """The run found no configuration that is valid and has an AC solution."""


@dataclass(frozen=True)
class NetProblem:
    """One fault in a net's tables. `index` and `column` are None where they do not apply."""

    table: str
    index: int | None
    column: str | None
    cause: str

    def __str__(self) -> str:
        row = "" if self.index is None else f", index {self.index}"
        column = "" if self.column is None else f", column {self.column}"
        return f"table {self.table}{row}{column}: {self.cause}"


class InvalidNetError(QuboPPError, ValueError):
    """A net cannot be modelled. `problems` lists every fault found."""

    def __init__(self, problems: Sequence[NetProblem]) -> None:
        # The argument stays in `args` so that the error survives pickling between processes.
        super().__init__(tuple(problems))
        self.problems = tuple(problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        return "\n  ".join([f"{len(self.problems)} problems:", *map(str, self.problems)])


def unknown_choice(kind: str, name: str, choices: Iterable[str]) -> OptionError:
    """Return the error for a misspelt name, with the nearest match and every choice."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return OptionError(f"Unknown {kind} '{name}'.{hint} Choices: {', '.join(known) or 'none'}.")
