"""What a metric plugin implements."""

from __future__ import annotations

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from qubo_pp.grid.model.state import State


class Metric(Protocol):
    """A number for a configuration. Lower is better.

    It may also have:
        unit: The unit of its values.
        higher_is_better: True to turn the direction round.
        prepare(today): Called once with today's `State`, before any value. It raises
            `MissingDataError` if the net lacks its data, and may return notes for the user.
        terms(state): `LossTerms` whose sum, in the metric's unit, follows it near `state`, up to a
            constant; or its negative, if higher is better. They steer the samplers and enter the
            QUBO. Only `value` judges.
        takes_profiles: True if its value has a meaning over a period.
        is_always_reported: True if every result should hold it, wherever its data is.
    """

    def value(self, state: State) -> float: ...
