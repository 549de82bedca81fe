"""What is proven about an answer's AC loss."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

OPTIMAL_GAP = 1e-4


@dataclass(frozen=True)
class Certificate:
    """A lower bound on the AC loss of every radial configuration that could have been the answer.

    Attributes:
        lower_bound_kw: The bound. With `includes_costs` it is on the loss plus the costs.
        gap: The share by which the answer may be above the best: (answer - bound) / answer.
        proven_optimal: Whether the gap is 0.01% or less. `is_optimal` is its earlier name.
        covers: What the bound is on, in words.
        includes_costs: Whether a cost per change, or a plugin's cost, applies.
        remarks: Sentences on why a gap is left.
        objective: The metric in which the answer is proven best, if one was the objective. The
            bound on the loss then holds only for configurations with the same value of it.
        judged_at: At what load the limits were checked, in words.

    >>> print(Certificate(139.539, 9e-5, True, covers="..."))  # doctest: +NORMALIZE_WHITESPACE
    No radial configuration within the rules and limits loses less than 139.53 kW. That holds at
    the stored load, for what may be switched, with each line opened at the end that we would open.
    """

    lower_bound_kw: float
    gap: float
    is_optimal: bool
    covers: str
    includes_costs: bool = False
    remarks: list[str] = field(default_factory=list)
    objective: str | None = None
    judged_at: str = "the stored load"
    proven_optimal: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "proven_optimal", self.is_optimal)

    def __str__(self) -> str:
        digits = 2 if abs(self.lower_bound_kw) >= 10 else 4
        rounded_down = math.floor(self.lower_bound_kw * 10**digits) / 10**digits
        better = f"has a better {self.objective}, and none as good " if self.objective else ""
        return (
            f"No radial configuration within the rules and limits {better}loses less than "
            f"{rounded_down:,.{digits}f} kW{', with its costs added' * self.includes_costs}. "
            f"That holds at {self.judged_at}, for what may be switched, with each line opened at "
            "the end that we would open."
        )
