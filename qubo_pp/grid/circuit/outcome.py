"""How a power flow ends. Every claim of a proof takes its certainty from this."""

from __future__ import annotations

from enum import StrEnum
from typing import NamedTuple


class Outcome(StrEnum):
    """`NO_SOLUTION` is the reference's word that it did not converge. `ERROR` is any other
    exception, or NaN in a result. `UNTRIED` means that time or effort ran out first."""

    SOLVED = "solved"
    NO_SOLUTION = "no_solution"
    ERROR = "error"
    UNTRIED = "untried"


class Failure(NamedTuple):
    """A power flow that was not solved.

    Attributes:
        cause: Why not, if that is known.
        is_disputed: Whether the fast solver finds the solution that the reference does not.
    """

    outcome: Outcome
    cause: str = ""
    is_disputed: bool = False

    @property
    def is_verdict(self) -> bool:
        """Whether it shows that the state cannot be operated. Otherwise nothing is known of it."""
        return self.outcome is Outcome.NO_SOLUTION and not self.is_disputed


UNTRIED = Failure(Outcome.UNTRIED)
