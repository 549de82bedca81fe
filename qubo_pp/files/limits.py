"""Limits of size and nesting. A net of 100,000 buses stays below a fifth of each."""

from __future__ import annotations

import zipfile
from pathlib import Path
from typing import IO

from qubo_pp.errors import TooLargeError
from qubo_pp.files.faults import ContentError

MIB = 2**20
MAX_FILE_BYTES = 512 * MIB
MAX_UNPACKED_BYTES = 2048 * MIB
MAX_CELLS = 50_000_000
MAX_PROFILE_BYTES = 2048 * MIB
MAX_JSON_DEPTH = 100
MAX_ZIP_DEPTH = 2
# Measured: what the time of a step takes while it is read and checked, in all and in each file.
_STEP_BYTES = 400
_FILE_STEP_BYTES = 120


def check_file_size(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise ContentError(f"the file is larger than the limit of {MAX_FILE_BYTES // MIB} MiB")


def check_unpacked_size(size_bytes: int) -> None:
    if size_bytes > MAX_UNPACKED_BYTES:
        raise ContentError(f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES // MIB} MiB")


def check_cell_count(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ContentError(f"it has more than the limit of {MAX_CELLS:,} cells")


def check_profile_memory(step_count: int, column_counts: list[int]) -> None:
    """Refuse profile files, given by their numbers of columns, that would not fit into memory."""
    size_bytes = step_count * (_STEP_BYTES + sum(_FILE_STEP_BYTES + 8 * n for n in column_counts))
    if size_bytes > MAX_PROFILE_BYTES:
        raise TooLargeError(
            f"{step_count:,} steps of {sum(column_counts):,} columns need {size_bytes // MIB:,} "
            f"MiB, above the limit of {MAX_PROFILE_BYTES // MIB:,} MiB. "
            "Use longer steps or a shorter period."
        )


def open_archive(source: Path | IO[bytes], expected: str, sizes: list[int]) -> zipfile.ZipFile:
    """Open a zip archive, and add its unpacked size to the `sizes` that share the limit."""
    try:
        with zipfile.ZipFile(source) as archive:  # it never unpacks more than the declared size
            sizes.append(sum(member.file_size for member in archive.infolist()))
    except zipfile.BadZipFile as error:
        raise ContentError(f"it is not {expected}, or is cut off or encrypted") from error
    check_unpacked_size(sum(sizes))
    return zipfile.ZipFile(source)
