"""Take the fields of a MATPOWER case out of a binary .mat file."""

from __future__ import annotations

import struct
import zlib
from pathlib import Path
from typing import Any

import scipy.io

from qubo_pp.files.faults import ContentError, summarise
from qubo_pp.files.limits import check_unpacked_size

# The header and the type code are those of the MAT-file format, level 5.
_HEADER_BYTES = 128
_COMPRESSED_ELEMENT = 15
_CHUNK_BYTES = 2**16  # zlib unpacks this to 64 MiB at most


def read_case(path: Path) -> dict[str, Any]:
    try:
        _check_unpacked_size(path)
        variables = scipy.io.loadmat(path, simplify_cells=True, appendmat=False)
    except ContentError:
        raise
    except NotImplementedError as error:
        raise ContentError("MAT version 7.3 cannot be read. Save it with save -v7") from error
    except Exception as error:  # scipy has no common type for damaged files
        raise ContentError(f"it is not an intact MAT file ({summarise(error)})") from error
    cases = {
        name: value
        for name, value in variables.items()
        if isinstance(value, dict) and "bus" in value
    }
    if "mpc" in cases:
        return cases["mpc"]
    if len(cases) > 1:
        raise ContentError(f"it holds several cases ({', '.join(cases)}), and none is named mpc")
    return next(iter(cases.values()), variables)  # without a struct, each field is a variable


def _check_unpacked_size(path: Path) -> None:
    """Measure the compressed variables, which scipy would unpack without a limit."""
    total_bytes = 0
    with path.open("rb") as file:
        byte_order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER_BYTES)[-2:])
        while byte_order and len(tag := file.read(8)) == 8:
            kind, size_bytes = struct.unpack(f"{byte_order}II", tag)
            end = file.tell() + size_bytes
            if kind == _COMPRESSED_ELEMENT:
                stream = zlib.decompressobj()
                while chunk := file.read(min(_CHUNK_BYTES, end - file.tell())):
                    total_bytes += len(stream.decompress(chunk))
                    check_unpacked_size(total_bytes)
            file.seek(end)
