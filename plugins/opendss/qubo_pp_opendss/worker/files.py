"""Find and read a model's files as they are published: written on Windows, on another machine."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path


def find(folder: Path, name: str) -> Path | None:
    """Find a path as Windows would. One of another machine is sought by its last parts."""
    name = name.strip()
    # Unlike the method of Path, this does not raise for a name that is no legal path.
    if name and os.path.exists(folder / name):  # noqa: PTH110
        return folder / name
    parts = [part for part in re.split(r"[\\/]", name) if part]
    is_absolute = bool(re.match(r"[A-Za-z]:|[\\/]", name))
    tails = (parts[first:] for first in range(len(parts) if is_absolute else bool(parts)))
    return next(filter(None, (_in_any_case(folder, tail) for tail in tails)), None)


def _in_any_case(path: Path, parts: list[str]) -> Path | None:
    for part in parts:
        entries = sorted(path.iterdir()) if path.is_dir() else []
        alike = [entry for entry in entries if entry.name.lower() == part.lower()]
        if not os.path.exists(path := path / part):  # noqa: PTH110
            if not alike:
                return None
            path = alike[0]
    return path


def read_lines(file: Path) -> tuple[list[tuple[int, str]], bool]:
    """Return each line outside block comments with its number, and whether the file is cp1252."""
    content, is_cp1252 = file.read_bytes(), False
    has_bom = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if has_bom else "utf-8-sig")
    except UnicodeDecodeError:
        text, is_cp1252 = content.decode("cp1252", "replace"), True
    lines, is_in_block = [], False
    for number, raw in enumerate(re.split(r"\r\n?|\n", text), 1):
        line = raw.partition("\0")[0].strip(" \t\x1a\ufeff")
        if is_in_block or line.startswith("/*"):
            is_in_block = "*/" not in line
        elif line and not line.startswith(("!", "//")):
            lines.append((number, line))
    return lines, is_cp1252
