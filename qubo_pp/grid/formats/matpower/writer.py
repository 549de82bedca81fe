"""Write a net that came from MATPOWER as the same case, with only its branch status changed."""

from __future__ import annotations

import json
import re
import warnings
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from pandapower import pandapowerNet
from pandapower.pypower.idx_brch import BR_STATUS

from qubo_pp._utils.wording import listing
from qubo_pp.files.faults import ContentError
from qubo_pp.grid.formats.matpower import syntax
from qubo_pp.grid.formats.matpower.case_format import COLUMNS
from qubo_pp.grid.formats.matpower.conversion import CASE_ENTRY, to_net
from qubo_pp.grid.formats.matpower.script import Script, parse_case
from qubo_pp.grid.model.net_checks import NUMBER_COLUMNS

_MATRIX = re.compile(r"[\w.]+\s*=\s*\[")


def check_fits_case(net: pandapowerNet) -> None:
    if CASE_ENTRY not in net:
        raise ContentError(
            "a .m file is the MATPOWER case that was read, with its status column changed, and "
            "this grid is none. End the name in .json, .xlsx or .db"
        )
    if len(net.get("controller", ())):
        raise ContentError("a .m file cannot hold controllers. End the name in .json, .xlsx or .db")


def encode_case(net: pandapowerNet, name: str) -> bytes:
    """Return the .m file that the net was read from, or a new one called `name`."""
    check_fits_case(net)
    if options := net.get("user_pf_options"):
        warnings.warn(
            f"A .m file cannot hold the power flow options {listing(options)}.", stacklevel=1
        )
    case = net[CASE_ENTRY]
    data = case.get("source") or _new_source(case, name).encode()
    encoding = json.detect_encoding(data)
    script = Script(data.decode(encoding, "surrogateescape"))  # which keeps every other byte
    expected = script.fields()
    _check_only_switched(net, to_net(expected))

    branch = expected["branch"] = expected["branch"].copy()
    rows = net.line.index[net.line.in_service != (branch[net.line.index, BR_STATUS] != 0)]
    if rows.empty:
        return data
    branch[rows, BR_STATUS] = net.line.in_service[rows]
    for source in _edits(script, {row: f"{branch[row, BR_STATUS]:.0f}" for row in rows}):
        with suppress(ContentError, KeyError):
            written = parse_case(source)
            if all(np.array_equal(written[m], expected[m], True) for m in COLUMNS if m in expected):
                return source.encode(encoding, "surrogateescape")
    raise ContentError("the case's code leaves no place where the status column can be set")


def _check_only_switched(net: pandapowerNet, read: pandapowerNet) -> None:
    for table in NUMBER_COLUMNS:
        before = read[table].select_dtypes(["number", "bool"])
        before = before.drop(columns=["in_service"] * (table == "line"))
        after = net[table].reindex(columns=before.columns).astype(float)
        if not (after.index.equals(before.index) and after.equals(before.astype(float))):
            raise ContentError(
                f"table {table} differs from the case that was read, but a .m file takes only "
                "the status of lines. End the name in .json, .xlsx or .db"
            )


def _edits(script: Script, statuses: dict[int, str]) -> Iterator[str]:
    """Yield sources that may give the statuses: each matrix edited, then a statement added."""
    source = script.source
    for statement in reversed(script.statements):
        if opening := _MATRIX.match(statement.text):
            start = statement.start + opening.end()
            rows = list(syntax.split_rows(statement.text[opening.end() : -1]))
            with suppress(IndexError):
                edited = source
                for row in sorted(statuses, reverse=True):
                    at, text = rows[row]
                    first, stop = np.add(syntax.split_cells(text)[BR_STATUS], start + at)
                    edited = edited[:first] + statuses[row] + edited[stop:]
                yield edited

    # Code sets the column, or joins the matrix from parts.
    target = f"{script.case_name}.branch" if script.case_name else "branch"
    numbers, values = " ".join(str(row + 1) for row in statuses), "; ".join(statuses.values())
    newline = "\r\n" if "\r\n" in source else "\n"
    added = f";{newline}{target}([{numbers}], {BR_STATUS + 1}) = [{values}]"
    for statement in reversed(script.statements):
        yield source[: statement.stop] + added + source[statement.stop :]


def _new_source(case: dict[str, Any], name: str) -> str:
    function = re.sub(r"^(?![A-Za-z])", "case", re.sub(r"\W", "_", name, flags=re.ASCII))
    lines = [f"function mpc = {function}", "mpc.version = '2';"]
    lines.append(f"mpc.baseMVA = {_number(case['baseMVA'])};")
    for matrix, columns in COLUMNS.items():
        rows = ("\t" + "\t".join(map(_number, row)) + ";" for row in case[matrix].tolist())
        lines += ["", "%\t" + "\t".join(columns), f"mpc.{matrix} = [", *rows, "];"]
    return "\n".join([*lines, ""])


def _number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("nan", "NaN").replace("inf", "Inf")
