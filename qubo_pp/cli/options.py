"""From the text of flags to the arguments of the Python functions, and checks of output paths."""

from __future__ import annotations

import ast
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from qubo_pp._utils.atomic import check_writable
from qubo_pp.errors import OptionError

EXIT_LIMIT_NOT_MET = 3


def items(texts: list[str] | None) -> list[str]:
    """Return indices, names and lists of them as text. Only the net can tell which is which."""
    return [text for text in texts or () if text.strip()]


def key_values(texts: list[str] | None) -> dict[str, Any]:
    """Read KEY=VALUE. A value is a number, list or the like if it reads as one, else text."""
    return _by_key(map(_key_value, texts or ()), "The option")


def _key_value(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise OptionError(f"An option is written KEY=VALUE, not '{text}'.")
    key = key.strip().replace("-", "_")
    try:
        return key, ast.literal_eval(
            value.capitalize() if value in ("true", "false", "none") else value
        )
    except (ValueError, SyntaxError):
        return key, value


def _by_key(pairs: Iterable[tuple[str, Any]], what: str) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if repr(values.setdefault(key, value)) != repr(value):
            raise OptionError(f"{what} {key} is given twice: {values[key]} and {value}. Give one.")
    return values


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def check_outputs(
    outputs: list[Path | None], inputs: list[str], in_new_folder: bool = False
) -> None:
    """Fail before the work if an output cannot be written, or would replace something needed."""
    taken = {os.path.realpath(name): "an input" for name in inputs}
    for path in filter(None, outputs):
        if not in_new_folder:
            check_writable(path)
        if os.path.realpath(path) in taken:
            raise OptionError(f"{path}: cannot write, it is also {taken[os.path.realpath(path)]}.")
        taken[os.path.realpath(path)] = "another output"


def check_tables(*paths: Path | None) -> None:
    from qubo_pp.files.tables.writing import check_table_path

    for path in filter(None, paths):
        check_table_path(path)


def api_arguments(flags: Mapping[str, Any], *apart: str) -> dict[str, Any]:
    """Return the `flags` of a command that are options of a run, in their Python form."""
    from qubo_pp.options import Options

    given = {name: flags[name] for name in flags.keys() & Options.__annotations__.keys() - {*apart}}
    for name, value in given.items():
        if name.endswith("_options"):
            given[name] = key_values(value)
        elif name.startswith("keep_"):
            given[name] = items(value)
        elif name == "metrics":
            given[name] = _split(value)
        elif name == "limits":
            given[name] = _by_key(map(_limit, _split(value)), "The limit on") or None
        elif name == "switchable":
            given[name] = value or "auto"
        elif name == "tap_set_point" and value is not None:
            given[name] = number_or_text(value)
    if given.get("loss_model", "") is None:
        del given["loss_model"]
    if "time_limit" in flags:
        given["time_limit_s"] = flags["time_limit"]
    return given | {"plugins": flags.get("plugins") or []}


def _split(texts: list[str] | None) -> list[str]:
    return [part.strip() for text in texts or () for part in items(text.split(","))]


def _limit(text: str) -> tuple[str, float | str]:
    name, equals, bound = text.partition("=")
    if not equals:
        raise OptionError(f"A limit is written METRIC=VALUE or METRIC=today, not '{text}'.")
    return name.strip(), number_or_text(bound)
