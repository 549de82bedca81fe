"""Everything that a caller may ask of a run, as one value."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qubo_pp._utils.control import Progress
from qubo_pp.errors import OptionError, check_number

Policy = str | Iterable[int | str]
PluginOptions = Mapping[str, Any] | None
_HOURS_PER_LEAP_YEAR = 8784


class _Unchosen(str):
    """A default that can be told from the same name given by the caller."""


FIXED_LOSS_MODEL = _Unchosen("constant-current")
"""The default where a model must not be revised. The net's power flow may put its own in place."""


@dataclass(frozen=True)
class Options:
    """The arguments of `reconfigure`, which describes them. Other functions take some of them."""

    encoder: Any = "auto"
    loss_model: Any = None
    sampler: Any = "tree"
    plugins: Iterable[Any] = ()
    seed: int = 0
    switchable: Policy = "auto"
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None
    max_loading_percent: float | None = None
    keep_open: Iterable[int | str] = ()
    keep_closed: Iterable[int | str] = ()
    max_changes: int | None = None
    change_cost_kw: float = 0.0
    allow_phase_mismatch: bool = False
    profiles: Any = None
    operation_cost_kwh: float | None = None
    prune: bool = False
    polish: bool = True
    time_limit_s: float | None = None
    executor: Executor | str | None = None
    progress: Progress | None = None
    encoder_options: PluginOptions = None
    loss_model_options: PluginOptions = None
    sampler_options: PluginOptions = None
    prove: bool | None = None
    n_minus_1: int | None = None
    savings_curve: bool = False
    price_per_mwh: float | None = None
    power_flow: Any = "auto"
    controls: bool = True
    tap_set_point: float | str | None = None
    metrics: Iterable[Any] = ()
    objective: Any = "loss"
    limits: Mapping[Any, float | str] | None = None
    trade_off: Any = None
    failure_rate: str | None = None
    repair_time: str | None = None
    customers: str | None = None
    switching_time: float = 1.0
    lost_load_per_mwh: float | None = None
    loss_hours: float | None = None
    cases: Any = "none"
    during: tuple[Any, Any] | None = None

    @property
    def gives_cases(self) -> bool:
        """Whether the caller has cases of their own."""
        is_word = isinstance(self.cases, str) and self.cases in ("auto", "none")
        return self.cases is not None and not is_word

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> Options:
        """Return the options that are among a public function's `arguments`."""
        return cls(**{name: arguments[name] for name in arguments.keys() & cls.__annotations__})

    def reusable(self) -> Options:
        """Return these options with each iterator as a list, since one run would use it up."""
        used_up = {name: each for name, each in vars(self).items() if isinstance(each, Iterator)}
        return replace(self, **{name: list(each) for name, each in used_up.items()})  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, np.generic):
                object.__setattr__(self, name, value.item())
        for name in ("failure_rate", "repair_time", "customers"):
            if not isinstance(value := getattr(self, name), str | None):
                raise OptionError(f"`{name}` is the name of a column of the net, not {value!r}.")
        for name in ("seed", "max_changes", "n_minus_1"):
            check_number(name, getattr(self, name), whole=True)
        for name in ("time_limit_s", "operation_cost_kwh", "change_cost_kw", "price_per_mwh"):
            check_number(name, getattr(self, name))
        for name in ("switching_time", "lost_load_per_mwh", "loss_hours"):
            check_number(name, getattr(self, name))
        if self.loss_hours is not None and self.loss_hours > _HOURS_PER_LEAP_YEAR:
            raise OptionError(
                f"`loss_hours` are hours a year, and {self.loss_hours:g} are too many."
            )
        if self.operation_cost_kwh is not None and self.objective != "loss":
            raise OptionError(
                "A schedule weighs operations against lost energy, so it takes no `objective`. "
                "`limits` hold for it."
            )
        if isinstance(self.tap_set_point, str) and self.tap_set_point != "net":
            raise OptionError(f"`tap_set_point` is in pu, or 'net', not '{self.tap_set_point}'.")
        if self.tap_set_point is not None and not self.controls:
            raise OptionError("`tap_set_point` adds controllers, which run only with `controls`.")
        if self.during is not None and self.profiles is None:
            raise OptionError("`during` picks a window of the `profiles`, and there are none.")
        if self.operation_cost_kwh is not None and self.profiles is None:
            raise OptionError("A cost per operation asks for a schedule, which needs profiles.")
