"""A master file and all that it redirects to, as one list of commands that only build and solve.

Following the files here makes Windows paths work anywhere, leaves out every command that would
write a file or start a program, and gives each command its file and line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from qubo_pp.errors import FileError
from qubo_pp_opendss.library import dss

_OUTPUT = """
    about addbusmarker alignfile clearbusmarkers closedi comhelp comparecases connect cvrtloadshapes
    di_plot disconnect distribute doscmd dump estimate export exportoverloads exportvviolations
    fileedit formedit giscoords guids help panel plot rephase save show summary top uuids vdiff
    visualize yearlycurves
"""
_COORDINATES = ("buscoords", "latlongcoords")
_VALUE = r"""("[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}|[^\s,)\]}"']+)"""
_FIRST_WORD = re.compile(r"([^\s=,]+)(\s*=)?[\s,]*(.*)")
_ARGUMENT = re.compile(rf"(?:\w+\s*=\s*)?{_VALUE}")
_DATA_FILE = re.compile(rf"(?i)\b((?:pqcsv|csv|sng|dbl)?file\s*=\s*){_VALUE}")
_DATA_PATH = re.compile(rf"(?i)\bdatap?a?t?h?\s*=\s*{_VALUE}")
_LIBRARY = re.compile(rf"(?i)\b(?:usermodel|shaftmodel|dynadll)\s*=\s*(?!none\b){_VALUE}")
_VARIABLE = re.compile(rf"(@\w+)\s*=\s*{_VALUE}")
_CODE = re.compile(r"""(?:"[^"]*"|'[^']*'|(?!!|//).)*""")


class Command(NamedTuple):
    text: str
    place: str
    is_drawing: bool = False


@dataclass(eq=False)
class Script:
    """`files` are all that the model reads. `skipped` names the kinds of command left out."""

    master: Path
    commands: list[Command] = field(default_factory=list)
    files: set[Path] = field(default_factory=set)
    skipped: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)


def read_script(master: Path) -> Script:
    reader = _Reader(Script(master.resolve()))
    reader.follow(master, ())
    return reader.script


class _Reader:
    def __init__(self, script: Script) -> None:
        self.script, self._folder = script, script.master.parent
        self._variables: dict[str, str] = {}

    def follow(self, file: Path, callers: tuple[Path, ...]) -> None:
        self._folder = file.parent
        self.script.files.add(file.resolve())
        for number, text in _lines(file):
            self._take(text, f"{file}, line {number}", (*callers, file.resolve()))

    def _take(self, text: str, place: str, callers: tuple[Path, ...]) -> None:
        match = _FIRST_WORD.match(text)
        verb, rest = ("", "") if match is None or match[2] else (_spelt_out(match[1]), match[3])
        argument = found[1] if (found := _ARGUMENT.match(rest)) else ""
        if verb in _OUTPUT.split():
            self.script.skipped.add(verb)
        elif verb in ("redirect", "compile"):
            file, folder = self._existing(argument, place, ".dss"), self._folder
            if file.resolve() in callers:
                raise FileError(f"{place}: {file.name} redirects to itself.")
            self.follow(file, callers)
            self._folder = file.parent if verb == "compile" else folder
        elif verb == "cd":
            self._folder = self._found(argument) or self._folder
        elif verb in _COORDINATES:
            if drawing := self._found(argument):
                self.script.files.add(drawing.resolve())
                self.script.commands.append(Command(f'{verb} "{drawing.resolve()}"', place, True))
            else:
                self.script.warnings.append(f"{place}: the coordinates {argument} do not exist.")
        else:
            self.script.commands.append(Command(self._rewritten(verb, text, place), place))

    def _rewritten(self, verb: str, text: str, place: str) -> str:
        if verb == "var":
            self._variables |= {k.lower(): _unquoted(v) for k, v in _VARIABLE.findall(text)}
        if verb in ("set", "solve") and (path := _DATA_PATH.search(text)):
            self._folder, text = self._found(path[1]) or self._folder, text.replace(path[0], "")
        lower = text.lower()
        if ("model" in lower or "dll" in lower) and (library := _LIBRARY.search(text)):
            raise FileError(f"{place}: the library {library[1]} is a program, and is not loaded.")
        if "file" not in lower:
            return text
        return _DATA_FILE.sub(lambda m: f'{m[1]}"{self._existing(m[2], place).resolve()}"', text)

    def _existing(self, name: str, place: str, suffix: str = "") -> Path:
        for file in filter(None, (self._found(name), self._found(_unquoted(name) + suffix))):
            if file.is_file():
                self.script.files.add(file.resolve())
                return file
        raise FileError(f"{place}: the file {_unquoted(name)} does not exist.")

    def _found(self, name: str) -> Path | None:
        """Find a path as Windows would. One of another machine is sought by its last parts."""
        name = re.sub(r"@\w+", lambda m: self._variables.get(m[0].lower(), m[0]), _unquoted(name))
        parts = [part for part in re.split(r"[\\/]", name) if part]
        if name and (path := self._folder / name).exists():
            return path
        is_absolute = bool(re.match(r"[A-Za-z]:|[\\/]", name))
        tails = (parts[first:] for first in range(len(parts) if is_absolute else 1))
        return next(filter(None, (_in_any_case(self._folder, tail) for tail in tails)), None)


def _in_any_case(path: Path, parts: list[str]) -> Path | None:
    for part in parts:
        entries = sorted(path.iterdir()) if path.is_dir() else []
        alike = [entry for entry in entries if entry.name.lower() == part.lower()]
        if not (path := path / part).exists():
            if not alike:
                return None
            path = alike[0]
    return path


def _lines(file: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that holds a command, with its number and without its comment."""
    content = file.read_bytes()
    try:
        text = content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    is_in_block = False
    for number, line in enumerate(re.split(r"\r\n?|\n", text), 1):
        if is_in_block or line.lstrip().startswith("/*"):
            is_in_block = "*/" not in line
            continue
        if ("!" in line or "//" in line) and (code := _CODE.match(line)):
            line = code[0]
        if line := line.strip(" \t\x1a\x00"):
            yield number, line


def _unquoted(value: str) -> str:
    return value[1:-1].strip() if value[:1] in tuple("\"'([{") else value


@cache
def _spelt_out(word: str) -> str:
    """OpenDSS takes any start of a command's name for the first command that has it."""
    word, count = _unquoted(word).lower(), dss.Executive.NumCommands()
    names = [dss.Executive.Command(number).lower() for number in range(1, count + 1)]
    return word if word in names else next((n for n in names if word and n.startswith(word)), word)
