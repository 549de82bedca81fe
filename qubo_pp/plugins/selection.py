"""Make the encoder, sampler or other part that the user chose, by name or as an object."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qubo_pp.errors import OptionError, PluginError, blaming, check_number, unknown_choice
from qubo_pp.options import PluginOptions
from qubo_pp.plugins.discovery import Registry
from qubo_pp.qubo.encoding import as_encoder
from qubo_pp.samplers.adapting import as_sampler
from qubo_pp.samplers.bqm import BqmSampler
from qubo_pp.samplers.contract import Chip

# Every encoder takes these, beside the arguments of its factory.
ENCODER_OPTIONS = {"penalty_factor": None}
_REQUIRED_METHOD = {
    "encoder": "encode",
    "loss model": "terms",
    "sampler": "search",
    "metric": "value",
    "power flow": "run",
}


@dataclass(frozen=True)
class Chosen:
    """A plugin's object, and the name under which results report it."""

    kind: str
    name: str
    instance: Any

    def __str__(self) -> str:
        return f"The {self.kind} '{self.name}'"


def choose(registry: Registry, kind: str, choice: Any, options: PluginOptions = None) -> Chosen:
    """`choice` is a registered name, a class, or an object that is ready for use."""
    options = dict(options or {})
    name = choice if isinstance(choice, str) else getattr(choice, "__name__", type(choice).__name__)
    if isinstance(choice, BqmSampler):
        name = type(choice.sampler).__name__
        choice = copy.copy(choice)
        choice.parameters = dict(choice.parameters)
    if kind == "sampler" and isinstance(choice, Chip) and not inspect.isclass(choice):
        # A bare chip takes the options of `qpu`.
        choice, options = "qpu", options | {"solver": choice}
    factory = registry.offer(kind, choice).factory if isinstance(choice, str) else choice
    instance, accepted, factor = choice, {}, None
    with blaming(f"The {kind} '{name}'"):
        if isinstance(choice, str) or inspect.isclass(choice):
            accepted = factory_options(factory)
            instance = factory(**{key: options.pop(key) for key in accepted if key in options})
        if kind == "sampler":
            instance = as_sampler(instance)
    if kind == "encoder":
        accepted |= ENCODER_OPTIONS
        if (factor := options.pop("penalty_factor", None)) is not None:
            check_number("penalty_factor", factor)
            if not factor:
                raise OptionError("penalty_factor must be above 0.")
    if isinstance(instance, BqmSampler):
        accepted |= instance.options
        instance.set_options(**{key: options.pop(key) for key in accepted if key in options})
    for key in options:
        if not accepted:
            raise OptionError(f"The {kind} '{name}' takes no options, and was given '{key}'.")
        raise unknown_choice(f"option of the {kind} '{name}':", key, accepted)
    method = _REQUIRED_METHOD.get(kind)
    if method and not callable(getattr(instance, method, None)):
        raise PluginError(f"The {kind} '{name}' has no method `{method}`.")
    return Chosen(kind, name, instance if factor is None else as_encoder(instance, None, factor))


def choose_encoder(
    registry: Registry, choice: Any, options: PluginOptions, sampler: Chosen
) -> Chosen:
    """Choose an encoder. A sampler may say what "auto" means for it."""
    if isinstance(choice, str) and choice == "auto":
        choice = getattr(sampler.instance, "auto_encoder", None) or choice
    return choose(registry, "encoder", choice, options)


def factory_options(factory: Callable[..., Any]) -> dict[str, Any]:
    """Return the keyword arguments of `factory`, with their defaults."""
    try:
        parameters = inspect.signature(factory).parameters.values()
    except (TypeError, ValueError):  # compiled classes may have no signature
        return {}
    return {
        parameter.name: None if parameter.default is parameter.empty else parameter.default
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    }
