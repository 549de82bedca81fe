"""Read a zip archive of CIM files (CGMES 2.4.15 or 3.0) with pandapower's converter."""

from __future__ import annotations

import io
import logging
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pandas as pd
from pandapower import pandapowerNet
from pandapower.toolbox import element_bus_tuples

from qubo_pp._utils.extras import import_extra
from qubo_pp.files.faults import ContentError, located, quote
from qubo_pp.files.limits import MAX_ZIP_DEPTH, open_archive
from qubo_pp.grid.formats import columns

_CONVERTING = threading.Lock()
_CGMES_3_NAMESPACE = b"iec.ch/TC57/CIM100"
_REQUIRED_PROFILES = {"eq": "equipment (EQ)", "ssh": "steady-state hypothesis (SSH)"}
# These carry no power, or become the ends of a DC line.
_CLASSES_WITHOUT_ROW = {
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance"),
    *("PetersenCoil", "SurgeArrester", "CsConverter", "VsConverter"),
}


@contextmanager
def _without_logging() -> Iterator[None]:
    """Mute the converter, which reports on its internals under the name of each of its classes."""
    with _CONVERTING:
        previous_level = logging.root.manager.disable
        logging.disable(logging.CRITICAL)
        try:
            yield
        finally:
            logging.disable(previous_level)


@_without_logging()
def read(path: Path) -> pandapowerNet:
    import_extra("lxml", "cim", "Reading a CIM archive")
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
    from pandapower.converter.cim.cim_classes import CimParser
    from pandapower.converter.cim.cim_tools import get_cim_schema

    # Unpacked here, under names of our own, because pandapower would unpack without a limit.
    with tempfile.TemporaryDirectory() as folder:
        files = {}
        for number, (name, member) in enumerate(_xml_members(path, sizes_bytes=[])):
            file = Path(folder, f"{number}.xml")
            with file.open("wb") as target:
                shutil.copyfileobj(member, target)
            files[file] = name
        if not files:
            raise ContentError("the archive holds no CIM files (.xml or .rdf)")
        version = "3.0" if any(map(_is_cgmes_3, files)) else "2.4.15"
        parser = CimParser(cgmes_version=version, ignore_errors=False)
        for file, name in files.items():
            with located(name):
                _parse(parser, file)

    _check_profiles(parser)
    with located("cannot convert the CIM model"):
        equipment = _connected_equipment(parser.cim["eq"])
        idle = _out_of_service(parser.cim["ssh"])
        _read_values(parser.prepare_cim_net().cim, get_cim_schema(version))
        parser.set_cim_data_types()
        # For CGMES 3.0, pandapower 3.5 expects this column but does not provide it.
        parser.cim["eq"]["ACLineSegment"] = parser.cim["eq"]["ACLineSegment"].assign(inService=True)
        net = from_cim_dict(parser, cim_version=version, ignore_errors=False)
    for working_data in ("CGMES", "report_container"):  # the converter's input and its log
        net.pop(working_data, None)
    _check_terminals(net)
    _check_converted(net, equipment)
    for branches in (net.line, net.trafo, net.trafo3w, net.impedance):
        branches.loc[branches.origin_id.isin(idle), "in_service"] = False
    net.switch.loc[net.switch.origin_id.isin(idle), "closed"] = False
    for table in (net.line, net.switch):  # unlike a tie, these must not be closed
        table["unavailable"] = table.origin_id.isin(idle)
    return net


def _parse(parser: Any, file: Path) -> None:
    """Parse one file, and keep its temporary name out of the error."""
    try:
        parser.parse_files(str(file))
    except SyntaxError as error:
        raise ContentError(f"not valid XML: {error.msg}") from error
    except OSError as error:  # as lxml reports a wrong encoding
        raise ContentError(
            f"not valid XML: {str(error).rpartition(': ')[2].rstrip('.')}"
        ) from error


def _check_profiles(parser: Any) -> None:
    for profile, title in _REQUIRED_PROFILES.items():
        if profile not in parser.file_names:
            raise ContentError(f"the archive lacks the {title} profile")
    if "tp" not in parser.file_names and not len(parser.cim["eq"].get("ConnectivityNode", ())):
        raise ContentError("the archive lacks the topology (TP) profile")
    terminals = parser.cim["ssh"].get("Terminal")
    if terminals is not None and terminals.rdfId.duplicated().any():
        raise ContentError("the archive holds several operating points. Keep one SSH profile")


def _read_values(profiles: dict[str, dict[str, pd.DataFrame]], schema: dict[str, Any]) -> None:
    """Parse numbers and truth values in place. pandapower would take "1" or a typo as blank."""
    readers = {"Boolean": columns.to_boolean} | dict.fromkeys(
        ("Float", "Integer"), columns.to_number
    )
    for profile, classes in profiles.items():
        for kind, table in classes.items():
            fields = schema[profile].get(kind, {}).get("fields", {}) if len(table) else {}
            for name in fields.keys() & set(table.columns):
                if reader := readers.get(fields[name].get("data_type_prim")):
                    with located(f"{kind}.{name}"):
                        table[name] = table[name].map(reader, na_action="ignore")


def _connected_equipment(classes: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Describe everything that has a terminal and needs a row in the net, by its identifier."""
    connected = set(classes.get("Terminal", {}).get("ConductingEquipment", ()))
    return {
        identifier: f"{kind} {quote(name)}"
        for kind, table in classes.items()
        if kind not in _CLASSES_WITHOUT_ROW and "rdfId" in table
        for identifier, name in zip(table.rdfId, table.get("name", table.rdfId), strict=True)
        if identifier in connected
    }


def _out_of_service(classes: dict[str, pd.DataFrame]) -> set[str]:
    """Return the equipment that CGMES 3.0 marks as idle. pandapower overlooks it on branches."""
    return {
        identifier
        for table in classes.values()
        if "inService" in table
        for identifier, state in zip(table.rdfId, table.inService, strict=True)
        if columns.to_boolean(state) is False
    }


def _check_converted(net: pandapowerNet, equipment: dict[str, str]) -> None:
    """Refuse a net from which pandapower left equipment out, as it does without a word."""
    converted = set()
    for table in net.values():
        if isinstance(table, pd.DataFrame):
            converted.update(table.get("origin_id", ()))
    if lost := [name for identifier, name in equipment.items() if identifier not in converted]:
        others = f" and {len(lost) - 1} more elements" if len(lost) > 1 else ""
        raise ContentError(f"pandapower's converter would leave out {lost[0]}{others}")


def _check_terminals(net: pandapowerNet) -> None:
    """Refuse an element that ends nowhere, as it does when a boundary node is not defined."""
    for name, column in element_bus_tuples():
        table = net[name]
        if (is_loose := table[column].isna()).any():
            raise ContentError(
                f"{name} {quote(table.name[is_loose].iloc[0])} ends at a node that the archive "
                "does not define. Add the boundary set (EQ_BD and TP_BD) to it"
            )
        with located(f"table {name}"):
            columns.restore_types(table, {})


def _xml_members(
    source: Path | IO[bytes], sizes_bytes: list[int], depth: int = 1
) -> Iterator[tuple[str, IO[bytes]]]:
    """Yield each XML file, open and with its name. CGMES often zips each profile once more."""
    if depth > MAX_ZIP_DEPTH:
        raise ContentError(f"archives are nested deeper than the limit of {MAX_ZIP_DEPTH} levels")
    with open_archive(source, "a zip archive", sizes_bytes) as archive:
        for name in sorted(archive.namelist()):
            if name.startswith("__MACOSX/"):
                continue
            if name.lower().endswith(".zip"):
                yield from _xml_members(io.BytesIO(archive.read(name)), sizes_bytes, depth + 1)
            elif name.lower().endswith((".xml", ".rdf")):
                with archive.open(name) as member:
                    yield name, member


def _is_cgmes_3(file: Path) -> bool:
    with file.open("rb") as content:
        return _CGMES_3_NAMESPACE in content.read(8192).replace(b"\0", b"")  # also in UTF-16
