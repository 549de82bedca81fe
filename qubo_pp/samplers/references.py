"""Walk the objects that a user's sampler refers to: attributes, closures, methods and globals."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import islice
from operator import setitem
from types import CodeType, FunctionType, MemberDescriptorType, MethodType, ModuleType
from typing import Any, NamedTuple

# The walk is breadth first, so what these cut off is far from the sampler, or in bulk data.
_MOST_OBJECTS, _MOST_ITEMS = 5000, 200
# The code of these packages refers to no solver of the user's, though their objects may.
_LIBRARIES = {"builtins", "dimod", "dwave", "functools", "hybrid", "qubo_pp", "unittest"}
# Nor do the objects of these.
_DEAD_ENDS = {"concurrent", "logging", "networkx", "numpy", "pandapower", "pandas", "threading"}
_NOT_USERS = _LIBRARIES | _DEAD_ENDS | sys.stdlib_module_names
_PLAIN = (str, bytes, int, float, type(None), ModuleType)


class HeldObject(NamedTuple):
    """An object, and a function that puts another in its place, if that can be done."""

    target: Any
    replace: Callable[[Any], object] | None = None


def references(root: Any, stops_at: Callable[[Any], bool]) -> list[HeldObject]:
    """Return every reference that leads from `root`, nearest first. None of its code is run."""
    found, seen = [HeldObject(root)], set()
    for reference in islice(found, _MOST_OBJECTS):
        target = reference.target
        if id(target) not in seen and not stops_at(target):
            seen.add(id(target))
            found += (each for each in _held_by(reference) if _may_lead_on(each.target))
    return found


def package_of(kind: type | FunctionType) -> str:
    return str(kind.__module__).partition(".")[0]


def _may_lead_on(target: Any) -> bool:
    return not issubclass(type(target), _PLAIN) and package_of(type(target)) not in _DEAD_ENDS


def _held_by(reference: HeldObject) -> Iterator[HeldObject]:
    holder, replace = reference
    kind = type(holder)
    if issubclass(kind, dict | list):
        pairs = dict.items(holder) if issubclass(kind, dict) else enumerate(holder)
        for key, item in islice(pairs, _MOST_ITEMS):
            yield HeldObject(item, partial(setitem, holder, key))
    elif issubclass(kind, tuple):
        for place, item in enumerate(holder[:_MOST_ITEMS]):
            yield HeldObject(item, replace and partial(_replace_item, replace, holder, place))
    elif kind is MethodType:
        yield from (HeldObject(holder.__self__), HeldObject(holder.__func__))
    elif kind is partial:
        rest = holder.args, holder.keywords, vars(holder)
        yield HeldObject(holder.func, lambda function: holder.__setstate__((function, *rest)))
        yield from (HeldObject(holder.args), HeldObject(holder.keywords))
    elif kind is FunctionType:
        yield from _held_by_function(holder)
    elif issubclass(kind, type):
        for base in (base for base in holder.__mro__ if package_of(base) not in _LIBRARIES):
            for name, member in vars(base).items():
                if not name.startswith("__") or name == "__call__":
                    yield HeldObject(member, partial(setattr, base, name))
    else:
        yield from _attributes(holder)
        yield HeldObject(kind)


def _attributes(holder: Any) -> Iterator[HeldObject]:
    with suppress(AttributeError):
        yield from _held_by(HeldObject(object.__getattribute__(holder, "__dict__")))
    for base in type(holder).__mro__:
        for slot in vars(base).values():
            if isinstance(slot, MemberDescriptorType):
                with suppress(AttributeError):
                    yield HeldObject(slot.__get__(holder), partial(slot.__set__, holder))


def _held_by_function(function: FunctionType) -> Iterator[HeldObject]:
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not assigned yet
            yield HeldObject(cell.cell_contents, partial(setattr, cell, "cell_contents"))
    yield HeldObject(function.__defaults__, partial(setattr, function, "__defaults__"))
    yield HeldObject(function.__kwdefaults__)
    if package_of(function) not in _LIBRARIES:
        yield from _held_by_name(function.__globals__, [*_names_used(function.__code__)])


def _held_by_name(own: dict[str, Any], used: list[str]) -> Iterator[HeldObject]:
    """Look the `used` names up in a function's globals, and in each module that they lead to."""
    namespaces = [own]
    for names in namespaces:
        for name in used:
            yield HeldObject(names.get(name), partial(setitem, names, name))
            module = names.get(name, sys.modules.get(name))  # it may be imported in the function
            if _is_users_module(module) and all(vars(module) is not each for each in namespaces):
                namespaces.append(vars(module))


def _is_users_module(target: Any) -> bool:
    return type(target) is ModuleType and target.__name__.partition(".")[0] not in _NOT_USERS


def _names_used(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_used(constant)


def _replace_item(
    replace: Callable[[Any], object], items: tuple[Any, ...], place: int, item: Any
) -> None:
    replace(tuple.__new__(type(items), (*items[:place], item, *items[place + 1 :])))
