"""Effort that is counted, not timed, so that an answer does not depend on the machine."""

from __future__ import annotations

from dataclasses import dataclass, field

from qubo_pp._utils.control import Control


@dataclass
class Budget:
    """An amount of work, in the milliseconds that it would take on a nominal machine.

    It is also spent once the run's time limit has passed.
    """

    work_ms: float
    control: Control = field(default_factory=Control)
    spent_ms: float = 0.0
    parent: Budget | None = None

    def spend(self, work_ms: float) -> None:
        self.spent_ms += work_ms
        if self.parent is not None:
            self.parent.spend(work_ms)

    @property
    def is_spent(self) -> bool:
        return self.spent_ms >= self.work_ms or self.control.expired

    def share(self, fraction: float) -> Budget:
        """Return a budget of `fraction` of what is left. What it spends counts here too."""
        return Budget(fraction * max(0.0, self.work_ms - self.spent_ms), self.control, parent=self)
