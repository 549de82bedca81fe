"""Turn what a solver returns into rows of bits: one sample or many, in any of the usual forms."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import dimod
import numpy as np
import pandas as pd

from qubo_pp._utils.wording import listing
from qubo_pp.errors import InvalidSampleError, unknown_choice

BIT_ORDERS = ("big", "little")
# Solvers of continuous models return values such as 0.9999999.
_BINARY_TOLERANCE = 1e-4


def is_bit_string(value: object) -> bool:
    """Qiskit puts a space between registers."""
    return isinstance(value, str) and value.strip() != "" and not value.strip("01 ")


def as_bits(samples: Any, labels: Sequence[str], bit_order: str | None = None) -> np.ndarray:
    """Return a row per sample and a column per label. Energies, or else counts, give the order.

    >>> as_bits({"01": 3, "11": 9}, ["x", "y"], "little").tolist()
    [[1, 1], [1, 0]]
    >>> as_bits([-1, 1], ["x", "y"]).tolist()
    [[0, 1]]
    """
    if bit_order not in (None, *BIT_ORDERS):
        raise unknown_choice("bit order", str(bit_order), BIT_ORDERS)
    rows = [_row(sample, labels, bit_order) for sample in _each(samples, len(labels), bit_order)]
    if not rows:
        raise InvalidSampleError("There is no sample.")
    return np.array(rows, np.int8).reshape(len(rows), len(labels))


def _each(samples: Any, size: int, bit_order: str | None) -> list[Any]:
    samples = _plain(samples)
    if isinstance(samples, dimod.SampleSet):
        return list(samples.samples())
    if isinstance(samples, Mapping):
        keys = list(samples)
        if (
            bit_order is not None
            and keys
            and all(isinstance(key, numbers.Integral) for key in keys)
        ):
            samples = {format(key, f"0{size}b"): count for key, count in samples.items()}
        elif not (keys and all(map(is_bit_string, keys))):
            return [samples]
        if not all(
            isinstance(count, numbers.Real) for count in np.array(list(samples.values()), object)
        ):
            raise InvalidSampleError("Counts give each bit string a number.")
        return sorted((key for key in samples if samples[key] > 0), key=lambda key: -samples[key])
    if isinstance(samples, str) or not isinstance(samples, Iterable):
        return [samples]
    items = [_plain(item) for item in samples]
    is_one = not any(isinstance(item, Iterable) for item in items) and (items or not size)
    return [items] if is_one else items


def _plain(value: Any) -> Any:
    """Turn the containers of pandas and dimod into dictionaries, so that no label is lost."""
    if isinstance(value, pd.DataFrame):
        return value.to_dict("records")
    if isinstance(value, pd.Series):
        value = value.to_dict()
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping) and value.get("type") == "SampleSet":
        try:
            return dimod.SampleSet.from_serializable(value)
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise InvalidSampleError(f"The serialised SampleSet is damaged: {error!r}.") from error
    # A row of a SampleSet holds its sample beside the energy.
    return value.get("sample", value) if isinstance(value, Mapping) else value


def _row(sample: Any, labels: Sequence[str], bit_order: str | None) -> np.ndarray:
    if is_bit_string(sample):
        if bit_order is None:
            raise InvalidSampleError(
                "A bit string needs its bit order, `bit_order`: 'little' if the "
                "first variable is rightmost, as in Qiskit, or 'big', as in PennyLane."
            )
        values = list(sample.replace(" ", "")[:: -1 if bit_order == "little" else 1])
    elif isinstance(sample, Mapping):
        by_position = len(sample) > 0 and all(isinstance(key, numbers.Integral) for key in sample)
        keys = range(len(labels)) if by_position else labels
        if missing := [key for key in keys if key not in sample]:
            raise InvalidSampleError(f"The sample has no value for {listing(missing)}.")
        values = [
            sample[key] for key in (range(len(sample)) if by_position else labels) if key in sample
        ]
    elif isinstance(sample, Iterable) and not isinstance(sample, str):
        values = list(sample)
    else:
        raise InvalidSampleError(
            f"A sample is a dictionary, a list or a string of 0 and 1, not {sample!r:.40}."
        )
    if len(values) != len(labels):
        raise InvalidSampleError(
            f"The sample has {len(values)} values for {len(labels)} variables."
        )
    given = np.array([_number(value) for value in values])
    is_one = np.abs(given - 1) <= _BINARY_TOLERANCE
    is_zero, is_down = (np.abs(given - low) <= _BINARY_TOLERANCE for low in (0, -1))
    if len(odd := np.flatnonzero(~is_one & ~(is_zero if is_zero.any() else is_down))):
        raise InvalidSampleError(
            f"The sample gives {labels[odd[0]]} the value {values[odd[0]]!r}, not 0 or 1. "
            "Spins are -1 or 1 throughout."
        )
    return is_one


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return np.nan
