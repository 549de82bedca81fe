"""Lists in messages, and names in OpenDSS's commands."""

from __future__ import annotations

import re
from collections.abc import Iterable

from qubo_pp.errors import FileError

_MOST_NAMED = 5
_QUOTES = ('""', "''", "[]", "{}", "()")
_PLAIN = re.compile(r"""(?!.*//)[^\s,=!"'(\[{][^\s,=!]*""")


def listed(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    more = f" and {len(unique) - _MOST_NAMED:,} more" if len(unique) > _MOST_NAMED else ""
    return ", ".join(unique[:_MOST_NAMED]) + more


def quoted(text: str) -> str:
    """Return `text` in a form that OpenDSS reads as one word. It has no way to escape a quote."""
    if _PLAIN.fullmatch(text):
        return text
    for opening, closing in map(tuple, _QUOTES):
        if closing not in text:
            return f"{opening}{text}{closing}"
    raise FileError(f"OpenDSS cannot be given {text!r}, which holds all five of its quotes.")
