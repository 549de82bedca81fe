"""Read a sample that another solver found for an exported QUBO."""

from __future__ import annotations

import json
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from qubo_pp.errors import FileError
from qubo_pp.files.faults import ContentError
from qubo_pp.files.limits import check_file_size
from qubo_pp.files.text import read_text

_LABEL = r"[cr]\d+_\w+"
# "label value" as SCIP, Gurobi and Xpress write it, "label,value", and CPLEX's XML.
_ASSIGNMENT = re.compile(
    rf"""(?:^|[\s"'])({_LABEL})(?:"[^<>]*?\svalue="|["']?[ \t]*[,;:=\t ][ \t]*"?)([^\s";<]*)"""
)


def read_file(path: str | os.PathLike[str]) -> str:
    try:
        check_file_size(Path(path).stat().st_size)
        return read_text(Path(path))
    except ContentError as error:
        raise FileError(f"{path}: {error}.") from error
    except OSError as error:
        raise FileError(f"{path}: cannot read: {error.strerror}.") from error


def read_sample(path: str | os.PathLike[str], labels: Sequence[str]) -> Any:
    """Return the samples in a file. In a solver's listing, a label that is left out is 0."""
    text = read_file(path).strip()
    if text.startswith(("{", "[", '"')):
        sample = _from_json(text, path)
    elif text and not text.strip("01 \r\n"):
        return [line for line in text.splitlines() if line.strip()]
    else:
        sample = dict.fromkeys(labels, 0.0) | _from_listing(text, path)
    is_by_label = isinstance(sample, dict) and sample.get("type") != "SampleSet"
    named = [key for key in sample if not key.replace(" ", "").isdecimal()] if is_by_label else []
    if foreign := sorted(set(named).difference(labels)):
        raise FileError(f"{path}: {foreign[0]} is not a variable of this QUBO.")
    return sample


def _from_json(text: str, path: object) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileError(
            f"{path}: expected labels with values, counts, a list, or a dimod SampleSet: {error}."
        ) from error


def _from_listing(text: str, path: object) -> dict[str, float]:
    values: dict[str, float] = {}
    for number, line in enumerate(text.splitlines(), 1):
        for label, value in _ASSIGNMENT.findall(line):
            try:
                number_given = float(value.rstrip(",").replace(",", "."))
            except ValueError:
                number_given = math.nan
            if not math.isfinite(number_given):
                raise FileError(f"{path}, line {number}: no number follows {label}.")
            if values.setdefault(label, number_given) != number_given:
                raise FileError(f"{path}, line {number}: {label} has a second, different value.")
    if not values:
        raise FileError(f"{path}: no line has a label such as c0_x_1, followed by its value.")
    return values
