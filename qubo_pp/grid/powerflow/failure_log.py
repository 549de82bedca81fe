"""The power flows of one run that the reference did not solve, and what that leaves in doubt."""

from __future__ import annotations

from collections.abc import Hashable

from qubo_pp._utils.wording import counted
from qubo_pp.grid.circuit.outcome import Failure, Outcome


class FailureLog(dict[Hashable, Failure]):
    """Holds each failure once, under its state and case, and names a stand-in that was wrong."""

    dismissed: str | None = None

    @property
    def error(self) -> str | None:
        """How many power flows ended in an error, and the first cause. None if none did."""
        causes = [each.cause for each in self.values() if each.outcome is Outcome.ERROR]
        if not causes:
            return None
        which = "The first cause" if causes[1:] else "The cause"
        return f"{counted(len(causes), 'power flow')} ended in an error. {which}: {causes[0]}"

    @property
    def doubt(self) -> str | None:
        """Why running every state does not show which is best. None if it does."""
        if self.error or not (count := sum(each.is_disputed for each in self.values())):
            return self.error
        flows = counted(count, "power flow")
        return f"the reference does not converge in {flows} that the fast solver solves"

    @property
    def warnings(self) -> list[str]:
        said = []
        if self.dismissed:
            said.append(f"'{self.dismissed}' differs from the slower reference, which took over.")
        if doubt := self.doubt:
            unknown = "Nothing is known of those states, and one of them may be better."
            said.append(f"{doubt[0].upper()}{doubt[1:]}. {unknown}")
        return said
