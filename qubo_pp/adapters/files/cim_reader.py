"""Read a zip archive of CIM files (CGMES 2.4.15 or 3.0) with pandapower's converter."""

from __future__ import annotations

import io
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import pandas as pd
from pandapower import pandapowerNet
from pandapower.toolbox import element_bus_tuples

from qubo_pp.adapters.files import columns
from qubo_pp.adapters.files.archives import open_archive, unpacked_bytes
from qubo_pp.adapters.files.faults import ContentError, located, quote
from qubo_pp.adapters.files.limits import MAX_ZIP_DEPTH, check_unpacked_size
from qubo_pp.extras import import_extra

_CGMES_3_NAMESPACE = b"iec.ch/TC57/CIM100"
_REQUIRED_PROFILES = {"eq": "equipment (EQ)", "ssh": "steady-state hypothesis (SSH)"}
_POWERLESS_CLASSES = {
    *("BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance"),
    *("PetersenCoil", "SurgeArrester"),
}


def read(path: Path) -> pandapowerNet:
    import_extra("lxml", "cim", "Reading a CIM archive")
    from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
    from pandapower.converter.cim.cim_classes import CimParser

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
                parser.parse_files(str(file))

    for profile, title in _REQUIRED_PROFILES.items():
        if profile not in parser.file_names:
            raise ContentError(f"the archive lacks the {title} profile")
    with located("cannot convert the CIM model"):
        equipment = _connected_equipment(parser.cim["eq"])
        parser.prepare_cim_net().set_cim_data_types()
        net = from_cim_dict(parser, cim_version=version, ignore_errors=False)
    for working_data in ("CGMES", "report_container"):  # the converter's input and its log
        net.pop(working_data, None)
    _check_terminals(net)
    _check_converted(net, equipment)
    return net


def _connected_equipment(classes: dict[str, pd.DataFrame]) -> dict[str, str]:
    """Describe everything that has a terminal and can carry power, by its identifier."""
    connected = set(classes.get("Terminal", {}).get("ConductingEquipment", ()))
    return {
        identifier: f"{kind} {quote(name)}"
        for kind, table in classes.items()
        if kind not in _POWERLESS_CLASSES and "rdfId" in table
        for identifier, name in zip(table.rdfId, table.get("name", table.rdfId), strict=True)
        if identifier in connected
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
    with open_archive(source, "a zip archive") as archive:
        sizes_bytes.append(unpacked_bytes(archive))
        check_unpacked_size(sum(sizes_bytes))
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
