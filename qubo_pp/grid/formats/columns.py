"""Give a table's columns their types back, without changing what a value means.

A plain `astype` reads "FALSE" and a blank as True, and bus -1 as bus 4294967295.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qubo_pp.files.faults import ContentError, quote
from qubo_pp.files.tables.numerals import whole_number

_STATE_COLUMNS = ("in_service", "closed")
_INTEGER_DTYPES = {f"{kind}{bits}" for kind in ("int", "uint") for bits in (8, 16, 32, 64)}
_NUMBER_DTYPES = _INTEGER_DTYPES | {"float32", "float64"}
_BOOLEAN_WORDS = {
    **dict.fromkeys(("true", "1", "yes", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "0", "no", "falsch", "faux", "falso"), False),
}


def needs_care(dtype: str) -> bool:
    """Say whether a plain cast to this dtype could change a value."""
    return dtype in ("bool", "Float32", "Float64") or dtype.lower() in _INTEGER_DTYPES


def restore_types(table: pd.DataFrame, dtypes: Mapping[str, str]) -> None:
    """Cast the columns of an element table in place. Blank numbers stay, as NaN."""
    for column, current in table.dtypes.items():
        # pandapower cannot work with states of any other type, whatever the file declares.
        dtype = "bool" if column in _STATE_COLUMNS else dtypes.get(column)
        if dtype is not None and dtype != str(current):
            table[column] = _cast(table[column], dtype)


def restore_index(table: pd.DataFrame) -> None:
    """Make the index of an element table int64, or say why it identifies no elements."""
    if table.index.dtype != np.int64:
        numbers = pd.to_numeric(table.index, errors="coerce").to_numpy(dtype=float)
        if (unusable := ~np.isfinite(numbers) | (numbers != np.round(numbers))).any():
            label = table.index[unusable][0]
            found = "a blank" if pd.isna(label) else quote(label)
            raise ContentError(f"each row needs a whole number as its index, but one has {found}")
        table.index = pd.Index(numbers.astype(np.int64), name=table.index.name)
    if table.index.has_duplicates:
        raise ContentError(f"index {table.index[table.index.duplicated()][0]} occurs twice")


def from_text(values: pd.Series, dtype: str) -> pd.Series:
    """Return the truth values or numbers of an `object` column whose proper type is `dtype`.

    SQLite stores such a column as text, and pandapower would take "0" for True.
    """
    if dtype in ("bool", "boolean"):
        return convert_cells(values, to_boolean)
    return convert_cells(values, to_number) if dtype.lower() in _NUMBER_DTYPES else values


def to_number(value: Any) -> float:
    """Return the number in a cell, or NaN for a blank."""
    if _is_blank(value):
        return np.nan
    try:
        return float(value)
    except (TypeError, ValueError):
        hint = " (write it with a decimal point and no separators)" if "," in str(value) else ""
        raise ContentError(f"{quote(value)} is not a number{hint}") from None


def to_whole_number(value: Any) -> int:
    if (number := whole_number(str(value))) is None:
        raise ContentError(
            "the cell is empty" if _is_blank(value) else f"{quote(value)} is not a whole number"
        )
    return number


def to_boolean(value: Any) -> bool | None:
    """Return the truth value in a cell, or None for a blank."""
    if _is_blank(value):
        return None
    word = str(value).strip().lower()
    word = word if (number := whole_number(word)) is None else str(number)
    if word not in _BOOLEAN_WORDS:
        raise ContentError(f"{quote(value)} is neither TRUE nor FALSE")
    return _BOOLEAN_WORDS[word]


def _to_state(value: Any) -> bool:
    state = to_boolean(value)
    if state is None:
        raise ContentError("the cell is blank, but must be TRUE or FALSE")
    return state


def _is_blank(value: Any) -> bool:
    return not value.strip() if isinstance(value, str) else pd.isna(value) is True


def _cast(values: pd.Series, dtype: str) -> pd.Series:
    if dtype in ("bool", "boolean"):
        if values.hasnans or pd.api.types.infer_dtype(values) != "boolean":
            values = convert_cells(
                values, _to_state if values.name in _STATE_COLUMNS else to_boolean
            )
        return values.astype(dtype)
    if dtype.lower() in _NUMBER_DTYPES:
        return _cast_numbers(values, dtype)
    if dtype in ("string", "category"):
        return values.astype(dtype)
    if dtype == "object":
        return values.astype(object).where(values.notna(), None)
    return values.infer_objects()


def _cast_numbers(values: pd.Series, dtype: str) -> pd.Series:
    if pd.api.types.infer_dtype(values) not in ("integer", "floating", "mixed-integer-float"):
        values = convert_cells(values, to_number)
    if dtype.lower().startswith("float"):
        return values.astype(dtype)
    numbers = values.astype(float)
    bounds = np.iinfo(dtype.lower())
    fits = numbers.between(bounds.min, bounds.max) & (numbers == numbers.round())
    if dtype[0].isupper():  # pandas' own integer types can hold a blank
        fits |= numbers.isna()
    # A blank or impossible bus stays as it is, for validation to report with all other faults.
    return values.astype(dtype) if fits.all() else numbers


def convert_cells(
    values: pd.Series, convert: Callable[[Any], Any], label: str = "index"
) -> pd.Series:
    """Convert each cell. A fault names the cell's `label`, which is its index or its row."""
    converted = []
    for index, value in values.items():
        try:
            converted.append(convert(value))
        except ContentError as error:
            raise ContentError(f"{label} {index}, column {values.name}: {error}") from None
    return pd.Series(converted, index=values.index, name=values.name, dtype=object)
