"""How a reader says what is wrong with a file, and where."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from contextlib import contextmanager

from qubo_pp.errors import FileError, QuboPPError


class ContentError(QuboPPError):
    """A fault inside a file, at a row and column if known. `handling` adds the file's name."""

    def __init__(self, cause: str, row: int | None = None, column: str | None = None) -> None:
        place = [f"row {row}"] * (row is not None) + [f"column {quote(column)}"] * bool(column)
        super().__init__(f"{', '.join(place)}: {cause}" if place else cause)
        self.has_place = bool(place)

    def within(self, source: object) -> str:
        return f"{source}{',' if self.has_place else ':'} {self}."


@contextmanager
def handling(
    source: object, verb: str = "read", kind: type[QuboPPError] = FileError
) -> Iterator[None]:
    """Turn any failure within the block into an error of one line that names `source`."""
    try:
        yield
    except ContentError as error:
        raise kind(error.within(source)) from error
    except FileNotFoundError as error:
        raise kind(f"{source}: the file does not exist.") from error
    except QuboPPError:
        raise
    except Exception as error:  # the libraries raise every type there is on damaged input
        raise kind(f"{source}: cannot {verb}: {summarise(error)}.") from error


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place`, such as "table load", in front of any failure within the block."""
    try:
        yield
    except Exception as error:
        cause = error if isinstance(error, ContentError) else summarise(error)
        raise ContentError(f"{place}: {cause}") from error


def summarise(error: Exception) -> str:
    """Return a library's error as one short line."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    text = textwrap.shorten(str(error)[:1000], width=250, placeholder=" ...").rstrip(".")
    # "'bus'" alone, the text of a KeyError, would tell the user nothing.
    return text if " " in text else f"{type(error).__name__} {text}".strip()


def quote(value: object) -> str:
    """Return a value from the file in a form that fits into a one-line message."""
    text = " ".join(str(value).split())
    return repr(text if len(text) <= 80 else f"{text[:77]}...")
