"""Read a command as OpenDSS does, with its own parser and its own lists of names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

from qubo_pp_opendss.library import DSSException, dss
from qubo_pp_opendss.wording import quoted

_MASK = "\ue000"


class Word(NamedTuple):
    """`name=value`, or a value alone. Variables are replaced, and quotes are gone."""

    name: str
    value: str


class Names:
    """Commands, options or properties. OpenDSS takes any start of one for the first that has it."""

    def __init__(self, names: Iterable[str]) -> None:
        self.all = [name.lower() for name in names]
        starts = {n[:size]: n for n in reversed(self.all) for size in range(1, len(n))}
        self._spelt_out = starts | {name: name for name in self.all}

    def spelt_out(self, word: str) -> str | None:
        return self._spelt_out.get(word.lower())

    def of(self, words: Iterable[Word]) -> Iterator[str | None]:
        """Yield what each word sets. One without a name sets what follows the one before."""
        position = -1
        for word in words:
            if not word.name:
                position += 1
            else:
                position = self.all.index(n) if (n := self.spelt_out(word.name)) else -1
            yield self.all[position] if 0 <= position < len(self.all) else None


def words_of(engine: Any, text: str, most: int | None = None) -> list[Word]:
    """Return the first `most` words of `text`, or all up to the first empty one."""
    parser, words = engine.Parser, list[Word]()
    # The parser that the library lends out knows no variables, and crashes on their sign.
    parser.CmdString(text.replace("@", _MASK))
    while len(words) != most and (word := Word(parser.NextParam(), parser.StrValue())).value:
        words.append(word)
    if "@" not in text:
        return words
    unmasked = ([part.replace(_MASK, "@") for part in word] for word in words)
    return [Word(name, expanded(engine, value)) for name, value in unmasked]


def expanded(engine: Any, value: str) -> str:
    """Return `value` with the variable that it starts with replaced, if there is one."""
    if not value.startswith("@"):
        return value
    engine.Text.Command(f"var {quoted(value)}")
    return str(engine.Text.Result())


def text_of(words: Iterable[Word]) -> str:
    return " ".join(
        f"{quoted(w.name)}={quoted(w.value)}" if w.name else quoted(w.value) for w in words
    )


@cache
def commands() -> Names:
    return Names(map(dss.Executive.Command, range(1, dss.Executive.NumCommands() + 1)))


@cache
def options() -> Names:
    return Names(map(dss.Executive.Option, range(1, dss.Executive.NumOptions() + 1)))


@cache
def properties(kind: str) -> Names:
    """Return the properties of the class `kind`, from an object in a circuit of no other use."""
    if kind not in map(str.lower, dss.Basic.Classes()):
        return Names([])
    dss.Text.Commands("clear\nnew circuit.names")
    with suppress(DSSException):  # a control complains that it has nothing to control
        dss.Text.Command(f"new {kind}.names")
    return Names(dss.Element.AllPropertyNames())
