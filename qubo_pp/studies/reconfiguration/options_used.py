"""The options of a run as flags, so that the reader of a report can repeat it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from qubo_pp._utils.option_names import flag_of
from qubo_pp._utils.wording import counted, listing
from qubo_pp.grid.cases.cases import Cases
from qubo_pp.options import Options

# These change where the work runs, and never the answer.
_LEFT_OUT = ("executor", "progress")
_SHOWN_AT_DEFAULT = ("switchable", "seed")
_MOST_ITEMS = 50


def options_used(options: Options) -> dict[str, str]:
    """Return the flag and value of each option that is not at its default.

    >>> options_used(Options(keep_open=[2, 7], polish=False))
    {'--seed': '0', '--switchable': 'auto', '--keep-open': '2, 7', '--no-polish': ''}
    """
    used = {}
    for option in fields(options):
        name, value = option.name, getattr(options, option.name)
        if name in _LEFT_OUT or value is None or (name == "cases" and not options.gives_cases):
            continue
        text = _spelt(value, is_file=name in ("plugins", "profiles", "cases"))
        if name in _SHOWN_AT_DEFAULT or text != _spelt(option.default):
            flag = flag_of(name).removeprefix("--")
            if isinstance(value, bool):
                used[f"--{flag}" if value else f"--no-{flag}"] = ""
            elif text:
                used[f"--{flag}"] = text
    return used


def _spelt(value: Any, is_file: bool = False) -> str:
    """Spell out plain values. Of other objects, which may hold a token, give only the type."""
    if isinstance(value, os.PathLike) or (is_file and isinstance(value, str)):
        return Path(value).name  # a report is passed on, so it shows nobody's folders
    if isinstance(value, float):
        return f"{value:g}"
    if value is None or isinstance(value, str | int):
        return str(value)
    if isinstance(value, Cases) and value.steps is None:
        return f"<{listing(value.labels)}>"
    if isinstance(value, Cases):
        return f"<{counted(len(value.labels), 'step')}, {value.labels[0]} to {value.labels[-1]}>"
    if isinstance(value, Mapping):
        shown = (f"{key}={'...' if 'token' in str(key) else _spelt(v)}" for key, v in value.items())
        return listing(shown, _MOST_ITEMS)
    if hasattr(value, "tolist"):
        return _spelt(value.tolist())
    if isinstance(value, list | tuple | set | frozenset | range):
        return listing((_spelt(item, is_file) for item in value), _MOST_ITEMS)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
