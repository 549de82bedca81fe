"""Split MATLAB text into statements, blocks and the cells of matrices.

Comments are blanked, not removed, so an offset into the code is one into the file.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

# After a name or a closing bracket, an apostrophe transposes and starts no string.
STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*+\""""
_BLOCK_COMMENT_EDGE = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
_COMMENT = re.compile(rf"({STRING})|[%#].*|\.\.\..*\n")
_STRUCTURE = re.compile(rf"{STRING}|[\[\](){{}};,\n]")
_INNERMOST_BRACKETS = re.compile(r"[(\[][^()\[\]]*[)\]]")
# In a matrix "1 - 2" is one cell, but "1 -2" is two.
_SPACE_WITHIN_CELL = re.compile(r"(?<=[-+*/^:])[ \t]+|(?<![ \t])[ \t]++(?=\.?[*/^]|:|[-+][ \t])")
_KEYWORD = re.compile(
    r"(function|if|for|parfor|while|switch|try)\b|(else|elseif)\b|"
    r"(end(?:function|if|for|while|switch|_try_catch)?$)"
)


class CodeError(Exception):
    """Code that is faulty or not understood, with its offset in the file."""

    def __init__(self, cause: str, offset: int) -> None:
        super().__init__(cause)
        self.offset = offset


@dataclass
class Statement:
    """A statement. One that opens a block holds its `body`, and an `if` its `otherwise` too."""

    start: int
    text: str
    keyword: str = ""
    body: list[Statement] = field(default_factory=list)
    otherwise: list[Statement] = field(default_factory=list)
    stop: int | None = None
    """The offset after the statement or its block, or None if the block has no `end`."""

    def walk(self) -> Iterator[Statement]:
        yield self
        for inner in self.body + self.otherwise:
            yield from inner.walk()


def parse(source: str) -> list[Statement]:
    """Return the statements of a file, nested in their blocks."""
    file = Statement(0, "")
    blocks = [(file, file.body)]
    for start, text in _split(_without_comments(source)):
        statement = Statement(start, text, stop=start + len(text))
        word = _KEYWORD.match(text)
        if word is None:
            blocks[-1][1].append(statement)
        elif word[3]:
            while blocks[-1][0].keyword == "elseif":
                blocks.pop()
            if len(blocks) > 1:
                blocks.pop()[0].stop = statement.stop
        else:
            if word[2]:
                blocks[-1] = (blocks[-1][0], blocks[-1][0].otherwise)
            if word[0] != "else":
                statement.keyword, statement.stop = word[0], None
                blocks[-1][1].append(statement)
                blocks.append((statement, statement.body))
            elif text != "else":
                blocks[-1][1].append(statement)
    return file.body


def split_rows(body: str) -> Iterator[tuple[int, str]]:
    """Yield each row of a matrix with its offset. What belongs to one cell holds no space."""
    count = 1
    while count:
        body, count = _INNERMOST_BRACKETS.subn(lambda found: "_" * len(found[0]), body)
    for row in re.finditer(r"[^;\n]+", body):
        if row[0].strip(" \t,"):
            yield row.start(), row[0]


def split_cells(row: str) -> list[tuple[int, int]]:
    """Return where each cell of a row from `split_rows` starts and stops."""
    joined = _SPACE_WITHIN_CELL.sub(lambda found: "_" * len(found[0]), row)
    return [cell.span() for cell in re.finditer(r"[^\s,]+", joined)]


def closing_bracket(code: str, opening: int) -> int:
    """Return the offset of the bracket that closes the one at `opening`."""
    return next(token.start() for token, depth in _nesting(code, opening) if depth == 0)


def _nesting(code: str, start: int = 0) -> Iterator[tuple[re.Match[str], int]]:
    depth = 0
    for token in _STRUCTURE.finditer(code, start):
        depth = max(0, depth + (token[0] in "[({") - (token[0] in "])}"))
        yield token, depth


def _split(code: str) -> Iterator[tuple[int, str]]:
    start = 0
    for token, depth in _nesting(code + "\n"):
        if depth == 0 and token[0] in ";,\n":
            if text := code[start : token.start()].lstrip():
                yield token.start() - len(text), text.rstrip()
            start = token.end()
    if start < len(code):
        raise CodeError("a bracket is never closed, so the file may be cut off", start)


def _without_comments(source: str) -> str:
    code = source.replace("\r\n", " \n").replace("\r", "\n")
    code = re.sub("[\ufeff\x1a\xa0\udca0]", " ", code)  # these can pass for a space
    pieces, start, depth = [], 0, 0
    for edge in _BLOCK_COMMENT_EDGE.finditer(code):
        piece = code[start : edge.end()]
        pieces.append(" " * len(piece) if depth else piece)
        start = edge.end()
        depth = max(0, depth + (1 if edge[1] == "{" else -1))
    code = "".join(pieces) + ("" if depth else code[start:])
    return _COMMENT.sub(lambda found: found[1] or " " * len(found[0]), code)
