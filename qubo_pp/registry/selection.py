"""Make the encoder, sampler or other part that the user chose, by name or as an object."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from qubo_pp.errors import OptionError, PluginError, blaming, unknown_choice
from qubo_pp.problem.options import PluginOptions
from qubo_pp.registry.discovery import Registry
from qubo_pp.samplers.adapting import as_sampler
from qubo_pp.samplers.bqm import BqmSampler
from qubo_pp.samplers.contract import Chip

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
    instance, accepted = choice, {}
    with blaming(f"The {kind} '{name}'"):
        if isinstance(choice, str) or inspect.isclass(choice):
            accepted = factory_options(factory)
            instance = factory(**{key: options.pop(key) for key in accepted if key in options})
        if kind == "sampler":
            instance = as_sampler(instance)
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
    return Chosen(kind, name, instance)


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
