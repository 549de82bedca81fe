"""Find plugins, and collect what their hooks offer. Each run has its own registry."""

from __future__ import annotations

import difflib
import hashlib
import inspect
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from qubo_pp import encoders, hookspecs, losses, metrics, samplers
from qubo_pp.errors import OptionError, PluginError, blaming, unknown_choice
from qubo_pp.grid.formats import builtin as formats
from qubo_pp.grid.powerflow import builtin as power_flows
from qubo_pp.problem.rules import Cost, Rule
from qubo_pp.topology.network import Network

HOOK_BY_KIND = {
    "encoder": "qubo_pp_encoders",
    "loss model": "qubo_pp_loss_models",
    "sampler": "qubo_pp_samplers",
    "power flow": "qubo_pp_power_flows",
    "metric": "qubo_pp_metrics",
    "grid format": "qubo_pp_grid_formats",
}
HOOKS = (*HOOK_BY_KIND.values(), "qubo_pp_rules")
BUILT_IN = "qubo-pp"
NO_AUTOLOAD_VARIABLE = "QUBO_PP_NO_AUTOLOAD"
# Plugins could use these names before the built-ins did, so a plugin's offer replaces ours.
_YIELDED = {("encoder", "exchanges")} | {
    ("sampler", name) for name in ("descent", "random", "simulated-qpu")
}
_SUFFIX = re.compile(r"\.[^.A-Z]+")


@dataclass(frozen=True)
class Offer:
    """A factory that a plugin offers under a name."""

    kind: str
    name: str
    factory: Callable[..., Any]
    package: str
    was_passed: bool


class Registry:
    """The built-ins, the installed plugins, and `plugins`: objects, modules or Python files.

    A plugin that cannot be used is listed in `faults`. If it was passed in `plugins`, it is also
    raised, unless `strict` is false. `passed` holds those of `plugins` that were loaded.
    """

    def __init__(self, plugins: Iterable[Any] = (), strict: bool = True) -> None:
        self.offers: list[Offer] = []
        self.faults: list[str] = []
        self.passed: list[Any] = []
        # A manager for each plugin, so that a failure is put down to the right one.
        self._managers: list[tuple[pluggy.PluginManager, str]] = []
        for module in (encoders, power_flows, formats, losses, metrics, samplers):
            self._register(module, BUILT_IN, False)
        if not os.environ.get(NO_AUTOLOAD_VARIABLE):
            for entry in sorted(entry_points(group=hookspecs.PROJECT), key=lambda e: e.name):
                self._try(entry.load, entry.dist.name if entry.dist else entry.name, False, False)
        if isinstance(plugins, str) or not isinstance(plugins, Iterable):
            raise OptionError("plugins takes a list, such as plugins=[my_plugin].")
        self._given = list(plugins), strict
        for plugin in self._given[0]:
            self._try(partial(_load, plugin), _name_of(plugin), True, strict)

    def __reduce__(self) -> tuple[Any, ...]:
        """pluggy's manager holds modules, so a copy finds its plugins anew."""
        return Registry, self._given

    @property
    def rule_packages(self) -> list[str]:
        return [package for _, package in self._rule_plugins()]

    def names(self, kind: str) -> list[str]:
        return list(dict.fromkeys(offer.name for offer in self.offers if offer.kind == kind))

    def offer(self, kind: str, name: str) -> Offer:
        rivals = [offer for offer in self.offers if (offer.kind, offer.name) == (kind, name)]
        if not rivals:
            error = unknown_choice(kind, name, self.names(kind))
            raise OptionError(" ".join([str(error), *self.faults]))
        # A package that merely happens to be installed must not take a built-in name away.
        if rivals[0].package == BUILT_IN:
            rivals = [rivals[0], *(offer for offer in rivals if offer.was_passed)]
        if len(rivals) > 1:
            packages = " and ".join(offer.package for offer in rivals)
            raise PluginError(f"The {kind} '{name}' is offered by {packages}. Rename one.")
        return rivals[0]

    def rules(self, network: Network) -> list[Rule | Cost]:
        found: list[Rule | Cost] = []
        for manager, package in self._rule_plugins():
            try:
                with blaming(f"The rules of plugin {package}"):
                    answers = manager.hook.qubo_pp_rules(network=network)
                    items = [item for answer in answers for item in answer]
            except OptionError as error:
                raise PluginError(f"The rules of plugin {package} failed: {error}") from error
            if not all(isinstance(item, Rule | Cost) for item in items):
                raise PluginError(
                    f"Plugin {package}: qubo_pp_rules must return Rule and Cost objects."
                )
            found += items
        return found

    def _try(self, load: Callable[[], Any], package: str, was_passed: bool, strict: bool) -> None:
        try:
            with blaming("loading it"):
                self._register(load(), package, was_passed)
        except (Exception, SystemExit) as error:
            self.faults.append(f"Plugin {package} is not used: {str(error).rstrip('.')}.")
            if strict:
                raise PluginError(self.faults[-1]) from error

    def _register(self, plugin: Any, package: str, was_passed: bool) -> None:
        if any(manager.is_registered(plugin) for manager, _ in self._managers):
            return
        manager = pluggy.PluginManager(hookspecs.PROJECT)
        manager.add_hookspecs(hookspecs)
        _check_hook_names(manager, plugin)
        manager.register(plugin, package)
        offers = [
            Offer(kind, name, factory, package, was_passed)
            for kind, hook in HOOK_BY_KIND.items()
            for name, factory in _factories(manager, hook).items()
        ]
        self._managers.append((manager, package))
        taken = _YIELDED & {(offer.kind, offer.name) for offer in offers}
        self.offers = [
            each
            for each in self.offers
            if each.package != BUILT_IN or (each.kind, each.name) not in taken
        ]
        for offer in offers:
            for other in self.offers:
                if (other.kind, other.name) == (offer.kind, offer.name):
                    is_ignored = other.package == BUILT_IN and not was_passed
                    self.faults.append(
                        f"Plugin {package} offers the {offer.kind} '{offer.name}', "
                        f"a name that {other.package} already uses."
                        + (" The built-in one is used." if is_ignored else "")
                    )
        self.offers += offers
        self.passed += [plugin] if was_passed else []

    def _rule_plugins(self) -> list[tuple[pluggy.PluginManager, str]]:
        return [each for each in self._managers if each[0].hook.qubo_pp_rules.get_hookimpls()]


def _factories(manager: pluggy.PluginManager, hook: str) -> Mapping[str, Callable[..., Any]]:
    factories: dict[str, Callable[..., Any]] = {}
    for answer in getattr(manager.hook, hook)():
        if not isinstance(answer, Mapping) or not all(map(callable, answer.values())):
            raise PluginError(f"{hook} must return a dictionary of classes or functions")
        factories |= answer
    if hook == "qubo_pp_grid_formats" and not all(map(_SUFFIX.fullmatch, factories)):
        raise PluginError(f"the keys of {hook} are suffixes in lower case, such as '.dss'")
    return factories


def _check_hook_names(manager: pluggy.PluginManager, plugin: Any) -> None:
    """pluggy passes over a misspelt or unmarked hook without a word."""
    hook_count = 0
    for name in dir(plugin):
        marks = manager.parse_hookimpl_opts(plugin, name)
        if marks is None:
            if name in HOOKS:
                raise PluginError(f"{name} lacks the decorator @qubo_pp.hookimpl")
            continue
        hook_count += 1
        if (hook := marks.get("specname") or name) not in HOOKS and not marks.get("optionalhook"):
            nearest = difflib.get_close_matches(hook, HOOKS, n=1, cutoff=0)[0]
            raise PluginError(f"there is no hook {hook}. The nearest is {nearest}")
    if not hook_count:
        where = " outside a class" if isinstance(plugin, ModuleType) else ""
        raise PluginError(f"it implements none of the hooks {', '.join(HOOKS)}{where}")


def _name_of(plugin: Any) -> str:
    if isinstance(plugin, str | os.PathLike):
        return os.fspath(plugin)
    return getattr(plugin, "__name__", type(plugin).__name__)


def _load(plugin: Any) -> Any:
    if isinstance(plugin, str | os.PathLike):
        return load_plugin_file(plugin)
    return plugin() if inspect.isclass(plugin) else plugin


def load_plugin_file(file: str | os.PathLike[str]) -> ModuleType:
    """Run a Python file as a module that can travel to workers which do not have the file."""
    import cloudpickle

    path = Path(file)
    if not path.is_file():
        raise PluginError("the file does not exist")
    source = path.read_bytes()
    name = f"qubo_pp_plugin_{hashlib.sha256(source).hexdigest()[:12]}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    cloudpickle.register_pickle_by_value(module)
    return module
