"""Run a master file line by line, and keep the commands that build and solve its circuit.

Following the files here makes Windows paths work anywhere, gives each command its file and line,
and leaves out whatever would write a file or load a program.
"""

from __future__ import annotations

import re
from collections import Counter
from functools import cache
from itertools import groupby
from pathlib import Path
from typing import Any

from qubo_pp.errors import FileError
from qubo_pp_opendss import limits
from qubo_pp_opendss.beacon import Beacon
from qubo_pp_opendss.library import DSSException
from qubo_pp_opendss.records import Block, Script
from qubo_pp_opendss.wording import listed, quoted
from qubo_pp_opendss.worker import files, syntax
from qubo_pp_opendss.worker.solving import is_warning, message_of
from qubo_pp_opendss.worker.stated import DEFAULT_A
from qubo_pp_opendss.worker.syntax import Word, text_of

# The commands that run as they are written. Those that `_take` does not name either are left out.
_HARMLESS = """
    ? _docontrolactions _initsnap _samplecontrols _solvedirect _solvenocontrol _solvepflow
    allocateloads buildy calcvoltagebases capacity cleanup clear close disable enable finishtimestep
    get init interpolate makebuslist makeposseq next obfuscate open reconductor reprocessbuses reset
    rotate sample select setbusxy setkvbase setloadandgenkv updatestorage var
"""
_STAND_INS = {"clearall": "clear", "estimate": "allocateloads", "solveall": "solve"}
# These write files, or start further threads.
_OUTPUT_OPTIONS = """
    activeactor adiakoptics casename concatenatereports cpu datapath demandinterval diverbose editor
    log overloadreport parallel querylog recorder showexport showreports tracecontrol
    voltexceptionreport
"""
_LIBRARIES = {"usermodel", "shaftmodel", "dynadll"}
_TIMED_MODES = ("daily", "yearly", "dutycycle", "time", "peakday")
# Each state repeats the master. So of a run longer than this, only the last step is kept.
_MOST_REPEATED_STEPS = 96
# Without a variable, or an equals sign within quotes, no array can name a file.
_MAY_NAME_A_FILE = re.compile(r"""@|["'(\[{][^"')\]}]*=""")


class MasterReader:
    """Leaves `engine` with the circuit built, and `script` with what builds it again.

    Attributes:
        removed: The elements that `Reduce` or `Remove` has disabled, and that so no longer exist.
        restated: The lines and properties of commands that may state a default rating outright.
    """

    def __init__(self, engine: Any, beacon: Beacon, master: Path, shown: Path) -> None:
        self._engine, self._beacon, self._master, self._shown = engine, beacon, master, shown
        self.script = Script(master.resolve(), allowed_s=limits.COMMAND_S)
        self.removed: set[str] = set()
        self.restated: set[tuple[str, str]] = set()
        self.place = str(shown)
        self._folder, self._commands = master.parent, list[Block]()
        self._readings, self._repeated_lines = Counter[Path](), 0
        self._skipped, self._warnings = set[str](), list[str]()
        self._solved_at: tuple[int, float] | None = None

    def read(self) -> None:
        self._follow(self._master, ())
        if not self._engine.Basic.NumCircuits():
            raise FileError(f"{self._shown}: it defines no circuit. Give the model's master file.")
        self._settle_mode()
        script = self.script
        if self._skipped:
            skipped = listed(sorted(self._skipped))
            script.notes.insert(0, f"These commands of the model are not run: {skipped}.")
        if self._warnings:
            more = f" And {len(self._warnings) - 1:,} more." if self._warnings[1:] else ""
            script.notes.append(self._warnings[0] + more)
        script.notes = list(dict.fromkeys(script.notes))
        for may_warn, group in groupby(self._commands, lambda command: command.may_warn):
            run = list(group)
            joined = Block("\n".join(command.text for command in run), run[-1].place)
            script.blocks += run if may_warn else [joined]

    def _follow(self, file: Path, callers: tuple[Path, ...]) -> None:
        own = file.resolve()
        if own in callers:
            raise self._fault(f"{file.name} redirects to itself")
        if len(callers) > limits.DEEPEST_REDIRECT:
            raise self._fault(f"the redirects are more than {limits.DEEPEST_REDIRECT} deep")
        if file.stat().st_size > limits.MOST_FILE_BYTES:
            raise self._fault(f"{file.name} is larger than {limits.MOST_FILE_BYTES // 10**6} MB")
        self._beacon.announce(self.place, self.script.allowed_s + file.stat().st_size / 1e6)
        lines, is_cp1252 = files.read_lines(file)
        self._count_reading(own, len(lines))
        if is_cp1252 and not all(text.partition("!")[0].isascii() for _, text in lines):
            self.script.encoding = "cp1252"
        self._folder, shown = file.parent, self._as_shown(file)
        for number, text in lines:
            self.place = f"{shown}, line {number}"
            self._take(text, (*callers, own))

    def _count_reading(self, file: Path, line_count: int) -> None:
        self.script.files.add(file)
        self._readings[file] += 1
        if self._readings[file] == 1:
            self.script.allowed_s += limits.COMMAND_S_PER_LINE * line_count
            return
        self._repeated_lines += line_count
        most_readings, most_lines = limits.MOST_READINGS_OF_A_FILE, limits.MOST_REPEATED_LINES
        if self._readings[file] > most_readings or self._repeated_lines > most_lines:
            raise self._fault(
                f"the redirects multiply, and reach {file.name} {self._readings[file]:,} times. "
                f"The limits are {most_readings:,} times, and {most_lines:,} repeated lines"
            )

    def _as_shown(self, file: Path) -> Path:
        """Return `file` as the user would write it, from the master's path as it was given."""
        if file.is_relative_to(self._master.parent):
            return self._shown.parent / file.relative_to(self._master.parent)
        return file

    def _take(self, text: str, callers: tuple[Path, ...]) -> None:
        if not (start := syntax.words_of(self._engine, text, 2)):
            return
        if start[0].name:
            self._assign(text)
            return
        if (verb := syntax.commands().spelt_out(start[0].value)) is None:
            raise self._fault(f"OpenDSS has no command {start[0].value[:80]!r}")
        if verb in _STAND_INS:
            verb = text = _STAND_INS[verb]
        argument = start[1].value if start[1:] else ""
        if verb in ("new", "edit", "batchedit"):
            self._edit(verb, argument, text)
        elif verb in ("~", "more", "m"):
            self._define(self._active_class(), text, 1)
        elif verb in ("redirect", "compile"):
            if argument:
                file, folder = self._existing(argument, ".dss"), self._folder
                self._follow(file, callers)
                self._folder = file.parent if verb == "compile" else folder
        elif verb in ("set", "solve"):
            self._set(text)
            if verb == "solve":
                self._solve()
        elif verb == "cd":
            self._folder = files.find(self._folder, argument) or self._folder
        elif verb in ("buscoords", "latlongcoords"):
            self._draw(verb, argument)
        elif verb in ("reduce", "remove"):
            before = self._enabled()
            self._run(text)
            self.removed |= before - self._enabled()
        elif verb in _HARMLESS.split():
            self._run(self._screened("", text, 1) if verb != "var" else text)
        else:
            self._skipped.add(verb)

    def _edit(self, verb: str, target: str, text: str) -> None:
        name = syntax.expanded(self._engine, target.partition(".")[2])
        if verb == "new" and re.search(r"\.\.[\\/]", f"{target} {name}"):
            raise self._fault(f"OpenDSS names files after {target}, which leads to another folder")
        if "." not in target.lstrip("."):  # it means the class that was named last
            target = f"{self._active_class()}.{target.lstrip('.')}"
            text = text_of([Word("", verb), Word("", target), *self._words(text)[2:]])
        kind = target.partition(".")[0].lower()
        self._define("vsource" if kind == "circuit" else kind, text, 2)

    def _define(self, kind: str, text: str, first: int) -> None:
        """Run a command whose words from `first` on set properties of the class `kind`."""
        self._run(self._screened(kind, text, first))
        if kind == "line" and any(f"{amperes:g}" in text for amperes in DEFAULT_A.values()):
            names = syntax.properties(kind).of(self._words(text)[first:])
            self.restated |= {(self._engine.Element.Name(), name) for name in names if name}

    def _assign(self, text: str) -> None:
        """Turn `Class.name.property=value`, or `property=value`, into an `Edit`."""
        first, *rest = self._words(text)
        *target, name = first.name.split(".", 2)
        element = syntax.expanded(self._engine, ".".join(target)) or self._engine.Element.Name()
        words = [Word("", "edit"), Word("", element), Word(name, first.value), *rest]
        self._edit("edit", element, text_of(words))

    def _screened(self, kind: str, text: str, first: int) -> str:
        """Return `text` with the full path of each file that its words from `first` on name."""
        names = syntax.properties(kind)
        if not (_MAY_NAME_A_FILE.search(text) or _has_files(kind)):
            return text
        given = self._words(text)
        words = given[:first]
        for name, word in zip(names.of(given[first:]), given[first:], strict=True):
            if name in _LIBRARIES and word.value.strip().lower() != "none":
                raise self._fault(f"the library {word.value} is a program, and is not loaded")
            is_file = name is not None and name.endswith("file")
            value = self._data_file(word.value) if is_file else self._with_data_file(word.value)
            words.append(Word(word.name, value))
        if words == given and "@" not in text:
            return text
        # A value that a variable has given could be taken for a variable again.
        if self._words(text := text_of(words)) != words:
            raise self._fault("a variable stands for another variable")
        return text

    def _with_data_file(self, value: str) -> str:
        """Return an array such as `file=shape.csv col=2` with the full path."""
        if "=" not in value or not (words := self._words(value)):
            return value
        name = words[0].name.lower()
        if not name or not (
            name == "file" or "dblfile".startswith(name) or "sngfile".startswith(name)
        ):
            return value
        return text_of([Word(name, self._data_file(words[0].value)), *words[1:]])

    def _data_file(self, name: str) -> str:
        if (file := self._existing(name).resolve()) not in self.script.files:
            self.script.files.add(file)
            self.script.allowed_s += limits.COMMAND_S_PER_DATA_MB * file.stat().st_size / 1e6
        return str(file)

    def _set(self, text: str) -> None:
        words, kept = self._words(text)[1:], []
        for name, word in zip(syntax.options().of(words), words, strict=True):
            if name == "datapath":
                self._folder = files.find(self._folder, word.value) or self._folder
            elif name not in _OUTPUT_OPTIONS.split():
                kept.append(Word(name or word.name, self._with_data_file(word.value)))
        if kept:
            self._run(f"set {text_of(kept)}")

    def _solve(self) -> None:
        if not self._engine.Basic.NumCircuits():
            self._run("solve")  # for OpenDSS's own message
        solution = self._engine.Solution
        mode, count = solution.ModeID().lower(), solution.Number()
        if mode not in ("snap", "direct") and count > limits.MOST_STEPS:
            raise self._fault(f"{count:,} steps are more than the limit of {limits.MOST_STEPS:,}")
        if mode in _TIMED_MODES and count > _MOST_REPEATED_STEPS:
            hour, seconds = divmod(
                3600 * solution.DblHour() + (count - 1) * solution.StepSize(), 3600
            )
            self._run(f"set hour={hour:.0f} sec={seconds!r} number=1")
            self._run("solve", may_warn=True)
            self._run(f"set number={count}")
            self.script.notes.append(f"Of the master's own {count:,} steps, only the last is run.")
        elif mode in ("snap", "direct", *_TIMED_MODES):
            self._run("solve", may_warn=True)
        else:
            self._skipped.add(f"solve in {mode} mode")
        self._solved_at = solution.Mode(), solution.DblHour()

    def _settle_mode(self) -> None:
        """Find the master's own hour: that of its last solution, or of the one it has set up."""
        solution, script = self._engine.Solution, self.script
        mode = solution.ModeID().lower()
        if solution.ControlMode() > 0:
            script.notes.append(
                "The master's control mode makes controls wait for their delays, so taps and "
                "capacitors may not have settled. `Set controlmode=static` lets them."
            )
        if mode in _TIMED_MODES:
            script.mode, script.hour = mode, solution.DblHour()
            script.step_hours, script.step_count = solution.StepSize() / 3600, solution.Number()
            if self._solved_at != (solution.Mode(), script.hour):
                script.hour += script.step_count * script.step_hours
            script.notes.append(
                f"The master ends in {mode} mode, so a snapshot has the loads of its hour "
                f"{script.hour:g}. `profiles` daily or yearly takes the whole period."
            )
        elif mode != "snap":
            self._run("set mode=snapshot")
            script.notes.append(f"The model is solved as a snapshot, not in {mode} mode.")

    def _draw(self, verb: str, name: str) -> None:
        """Coordinates are read once, and no later run needs them."""
        if (file := files.find(self._folder, name)) and file.is_file():
            self._run(f"{verb} {quoted(self._data_file(name))}")
            self._commands.pop()
        else:
            self.script.notes.append(f"{self.place}: the coordinates {name} do not exist.")

    def _run(self, text: str, may_warn: bool = False) -> None:
        self._beacon.announce(self.place, self.script.allowed_s)
        try:
            self._engine.Text.Command(text)
        except DSSException as error:
            if not is_warning(error):
                raise self._fault(message_of(error)) from None
            self._warnings.append(f"{self.place}: {message_of(error)}.")
            may_warn = True
        self._commands.append(Block(text, self.place, may_warn))

    def _enabled(self) -> set[str]:
        if not self._engine.Basic.NumCircuits():
            return set()
        circuit, element = self._engine.Circuit, self._engine.CktElement
        names = circuit.AllElementNames()
        return {name for name in names if circuit.SetActiveElement(name) >= 0 and element.Enabled()}

    def _existing(self, name: str, suffix: str = "") -> Path:
        for spelling in (name, name + suffix):
            if (file := files.find(self._folder, spelling)) and file.is_file():
                return file
        raise self._fault(f"the file {name} does not exist")

    def _active_class(self) -> str:
        return str(self._engine.ActiveClass.ActiveClassName()).lower()

    def _words(self, text: str) -> list[Word]:
        return syntax.words_of(self._engine, text)

    def _fault(self, cause: str) -> FileError:
        return FileError(f"{self.place}: {cause}.")


@cache
def _has_files(kind: str) -> bool:
    return any(name.endswith("file") or name in _LIBRARIES for name in syntax.properties(kind).all)
