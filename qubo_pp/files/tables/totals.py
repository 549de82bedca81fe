"""Recognise the totals that people add to a table in a spreadsheet."""

from __future__ import annotations

import re

import numpy as np

_TOTAL = re.compile(
    r"(?:(?:grand|sub)[- ]?)?(?:totals?|totale|totaal|totalt|sum|summe|somme|suma|somma|soma"
    r"|gesamt(?:summe|ergebnis)?|insgesamt|ergebnis|\u03a3|\u2211)"
    r"(?:\s*[:.=]|\s*[(\[].*|\s+\w?wh)?",
    re.IGNORECASE,
)
_ROUNDING = 0.01  # the share by which a cell may have been rounded


def is_total(label: object) -> bool:
    return _TOTAL.fullmatch(str(label)) is not None


def adds_up(parts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """Say for each column whether its total is the sum of its parts."""
    slack = _ROUNDING * len(parts) * np.maximum(parts.max(axis=0), -parts.min(axis=0))
    return np.abs(parts.sum(axis=0) - totals) <= slack
