"""Every figure of a run."""

from __future__ import annotations

from dataclasses import dataclass, field

from qubo_pp._utils.deferred import deferring
from qubo_pp.results import records
from qubo_pp.results.certificate import Certificate
from qubo_pp.results.check import Check
from qubo_pp.results.restoration import Restorability


@deferring("qubo")
@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """A radial configuration that supplies every bus and has an AC solution.

    Attributes:
        grid: The name of the grid.
        found_by: The sampler's name; "polish" if exchanges improved on its best sample; or
            "today" if nothing beat the state that was given; or "nearest radial state" if
            there was no choice or no time, and today's state is not allowed; or "proof"
            if the search for a certificate found something better; or "n-1 search"; or
            "proposal" if the user gave it.
        actions: The switches to close and to open.
        before: The AC check of today's state.
        after: The AC check of the answer.
        model: The figures of the loss model that was used.
        constant_current: Those of the paper's loss model, for comparison.
        qubo: The energies of the whole grid's QUBO. Under the default encoder, built on first use.
        period: With profiles, the energy lost.
        schedule: With a cost per operation, the best sequence of configurations.
        certificate: What is proven about the AC loss, or else `no_certificate_reason`.
        n_minus_1: If asked for, how many outages are hard to restore, before and after.
        savings_curve: If asked for, the least loss for each budget of changes.
        objective: The metric that was minimised before the loss, or "loss".
        trade_off: If asked for, the states that no other beats on both the loss and
            `trade_off_metric`, by rising loss.
        yearly_saving: With a price and loss hours, the saving of a snapshot in money.
        is_marginal: Whether the saving is too small to be worth the switching.
    """

    grid: str
    status: records.Status
    found_by: str
    actions: list[records.Action]
    before: Check
    after: Check
    model: records.ModelLoss
    constant_current: records.ModelLoss
    qubo: records.QuboCheck
    sampler: records.Sampling
    polish: records.Polishing
    period: records.Period | None
    schedule: records.Schedule | None
    notes: list[str]
    warnings: list[str]
    seed: int
    seconds: float
    certificate: Certificate | None = field(default=None, kw_only=True)
    no_certificate_reason: str | None = field(default=None, kw_only=True)
    n_minus_1: Restorability | None = field(default=None, kw_only=True)
    savings_curve: list[records.CurvePoint] | None = field(default=None, kw_only=True)
    objective: str = field(default="loss", kw_only=True)
    trade_off: list[records.TradeOffPoint] | None = field(default=None, kw_only=True)
    trade_off_metric: str | None = field(default=None, kw_only=True)
    yearly_saving: records.YearlySaving | None = field(default=None, kw_only=True)
    is_marginal: bool = field(default=False, kw_only=True)

    @property
    def proven_optimal(self) -> bool:
        """Whether `certificate` shows that no allowed configuration is 0.01% better in AC."""
        return self.certificate is not None and self.certificate.proven_optimal

    @property
    def open_lines(self) -> list[int]:
        """Every line that is open or out of service in the answer."""
        return self.after.open_lines

    @property
    def open_bus_switches(self) -> list[int]:
        return self.after.open_bus_switches

    @property
    def ac_loss_before_kw(self) -> float | None:
        """None if today's power flow does not converge."""
        return self.before.loss_kw

    @property
    def ac_loss_after_kw(self) -> float:
        assert self.after.loss_kw is not None
        return self.after.loss_kw

    @property
    def changes(self) -> int:
        """The number of lines and bus-bus switches whose state differs from today's."""
        lines = set(self.before.open_lines) ^ set(self.open_lines)
        return len(lines) + len(set(self.before.open_bus_switches) ^ set(self.open_bus_switches))
