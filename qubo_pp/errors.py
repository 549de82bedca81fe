"""The errors that qubo_pp raises on purpose. Each message is written for the user."""

from __future__ import annotations

import difflib
import math
import numbers
import traceback
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import cast


class QuboPPError(Exception):
    """Base of every expected failure. The command line prints these without a traceback."""


class FileError(QuboPPError, ValueError):
    """A file cannot be read or written."""


class OptionError(QuboPPError, ValueError):
    """A name, option or argument is unknown or out of range."""


class MissingDataError(OptionError):
    """A metric needs data that the net or the options do not hold."""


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


class SolverServiceError(QuboPPError):
    """A remote solver cannot be reached, or refuses the work."""


class NoSolutionError(QuboPPError):
    """The run found no configuration that is valid and has an AC solution."""


class PowerFlowError(NoSolutionError, PluginError):
    """There is no answer because the power flow, or a controller within it, ends in an error."""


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

    def __init__(self, problems: Sequence[NetProblem], source: str | None = None) -> None:
        # The arguments stay in `args` so that the error survives pickling between processes.
        super().__init__(tuple(problems), source)
        self.problems = tuple(problems)
        self.source = source

    def __str__(self) -> str:
        where = "" if self.source is None else f"{self.source}: "
        if len(self.problems) == 1:
            return f"{where}{self.problems[0]}"
        return "\n  ".join([f"{where}{len(self.problems)} problems:", *map(str, self.problems)])


@contextmanager
def blaming(culprit: str) -> Iterator[None]:
    """Name the plugin from which an unexpected exception comes."""
    try:
        yield
    except (QuboPPError, MemoryError):
        raise
    except Exception as error:
        raise PluginError(f"{culprit} failed: {described(error)}") from error


def described(error: BaseException) -> str:
    """Return the type and text of an unexpected exception, and where it was raised."""
    frames = traceback.extract_tb(error.__traceback__)
    package = Path(__file__).parent
    # A plugin's author wants the place in their own code, if it was involved.
    theirs = [frame for frame in frames if package not in Path(frame.filename).parents]
    places = [f" ({Path(each.filename).name}, line {each.lineno})" for each in theirs or frames]
    return f"{type(error).__name__}: {error}{''.join(places[-1:])}"


def check_number(name: str, value: object, least: float = 0, whole: bool = False) -> None:
    """Refuse an option that is not a finite number of at least `least`. None means not given."""
    kind = numbers.Integral if whole else numbers.Real
    is_number = isinstance(value, kind) and not isinstance(value, bool)
    if value is not None and not (is_number and least <= cast(float, value) < math.inf):
        wanted = "a whole number" if whole else "a number"
        raise OptionError(f"{name} must be {wanted} of {least:g} or more, not {value!r}.")


def unknown_choice(kind: str, name: str, choices: Iterable[str]) -> OptionError:
    """Return the error for a misspelt name, with the nearest match and every choice."""
    known = sorted(choices)
    nearest = difflib.get_close_matches(name, known, n=1)
    hint = f" Did you mean '{nearest[0]}'?" if nearest else ""
    return OptionError(f"Unknown {kind} '{name}'.{hint} Choices: {', '.join(known) or 'none'}.")
