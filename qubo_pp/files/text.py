"""Decode text files as editors and shells save them."""

from __future__ import annotations

import codecs
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qubo_pp.files.faults import ContentError


def _as_cp1252(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# Byte by byte, because one edit in a Windows tool leaves a UTF-8 file mixed.
codecs.register_error(__name__, _as_cp1252)


def read_lines(path: Path) -> Iterator[str]:
    """Yield the lines of a file in UTF-8, UTF-16, UTF-32 or cp1252, without its BOM."""
    with path.open("rb") as start:
        # The detection needs only a BOM or an ASCII first character, so it suits more than JSON.
        encoding = json.detect_encoding(start.read(4))
    errors = __name__ if encoding == "utf-8" else "strict"
    with path.open(encoding=encoding, errors=errors, newline="") as file:
        try:
            for line in file:
                if "\0" in line:
                    kind = path.suffix.lower()
                    raise ContentError(f"it holds binary data, not the text of a {kind} file")
                # A second BOM comes from adding one blindly, and DOS ends a file with Ctrl-Z.
                yield line.lstrip("\ufeff").rstrip("\x1a")
        except UnicodeDecodeError as error:
            raise ContentError(f"the {encoding} text is damaged: {error.reason}") from error


def read_text(path: Path) -> str:
    text = "".join(read_lines(path))
    if not text or text.isspace():
        raise ContentError("the file is empty")
    return text
