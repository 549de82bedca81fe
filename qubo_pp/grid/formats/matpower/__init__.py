"""Read a MATPOWER case from a .m or .mat file, as the grid that MATPOWER would solve."""

from __future__ import annotations

from pathlib import Path

from pandapower import pandapowerNet

from qubo_pp.files.text import read_text
from qubo_pp.grid.formats.matpower import mat_file, script
from qubo_pp.grid.formats.matpower.conversion import CASE_ENTRY, to_net


def read(path: Path) -> pandapowerNet:
    if path.suffix.lower() == ".mat":
        net = to_net(mat_file.read_case(path))
    else:
        net = to_net(script.parse_case(read_text(path)))
        net[CASE_ENTRY]["source"] = path.read_bytes()
    net.name = path.stem
    return net
