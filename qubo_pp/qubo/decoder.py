"""From a sample back to open lines. A decoder can be stored, and used without the net."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import dimod
import numpy as np

from qubo_pp import __version__
from qubo_pp._utils.wording import listing
from qubo_pp.errors import FileError, InvalidSampleError
from qubo_pp.qubo.expressions import Linear
from qubo_pp.qubo.formulation import PENALTY_TOLERANCE
from qubo_pp.qubo.sample_files import read_sample
from qubo_pp.qubo.sample_forms import as_bits, is_bit_string

DESCRIPTION_FORMAT, DESCRIPTION_VERSION = "qubo_pp.variables", 2
Element = tuple[str, int]


@dataclass(frozen=True)
class Decoded:
    """A valid sample, as pandapower indices. Elements that were open and fixed are included."""

    open_lines: list[int]
    open_bus_switches: list[int]


@dataclass(frozen=True, eq=False)
class Decoder:
    """What the variables of a QUBO mean.

    Attributes:
        labels: Every variable.
        families: The penalty of each constraint family and rule, before weighting.
        is_open: For each line or bus-bus switch in question, an expression that is 1 if it is open.
        always_open: The elements that are open in every valid sample.
        objective: Ranks the valid samples. Version 1 of the description has none.
    """

    labels: list[str]
    families: Mapping[str, dimod.BinaryQuadraticModel]
    is_open: Mapping[Element, Linear]
    always_open: frozenset[Element]
    objective: dimod.BinaryQuadraticModel | None

    def decode(self, samples: Any, bit_order: str | None = None) -> Decoded:
        """Return what the best valid one of `samples` opens. They may be in a file."""
        is_bits = is_bit_string(samples) and not os.path.exists(samples)  # noqa: PTH110 (long names)
        if is_bits or not isinstance(samples, str | os.PathLike):
            return self._best(as_bits(samples, self.labels, bit_order))
        try:
            return self._best(as_bits(read_sample(samples, self.labels), self.labels, bit_order))
        except InvalidSampleError as error:
            raise InvalidSampleError(f"{samples}: {error}") from error

    def _best(self, bits: np.ndarray) -> Decoded:
        penalties = np.zeros((len(self.families), len(bits)))
        for row, bqm in zip(penalties, self.families.values(), strict=True):
            row[:] = bqm.energies((bits, self.labels))
        is_valid = (penalties <= PENALTY_TOLERANCE).all(axis=0)
        if not is_valid.any():
            nearest = zip(self.families, penalties[:, penalties.sum(axis=0).argmin()], strict=True)
            named = (f"{name} (penalty {p:.3g})" for name, p in nearest if p > PENALTY_TOLERANCE)
            which = (
                f"None of {len(bits):,} samples is valid. The nearest"
                if len(bits) > 1
                else "The sample"
            )
            raise InvalidSampleError(f"{which} violates: {listing(named)}.")
        bits = bits[is_valid]
        best = (
            0 if self.objective is None else self.objective.energies((bits, self.labels)).argmin()
        )
        values = dict(zip(self.labels, bits[best].tolist(), strict=True))
        opened = {
            element for element, is_open in self.is_open.items() if is_open.value(values) > 0.5
        }
        return Decoded(
            *(
                sorted(index for table, index in opened | self.always_open if table == wanted)
                for wanted in ("line", "switch")
            )
        )


def read_description(content: str | Mapping[str, Any], name: str) -> Decoder:
    """Return the decoder that a description holds, given as the text of `name` or as loaded."""
    try:
        stored = json.loads(content) if isinstance(content, str) else dict(content)
        if not isinstance(stored, dict) or stored.get("format") != DESCRIPTION_FORMAT:
            raise FileError(f"{name}: this is not the .variables.json file of an exported QUBO.")
        if stored["format_version"] not in range(1, DESCRIPTION_VERSION + 1):
            raise FileError(
                f"{name}: it has format version {stored['format_version']!r}, and this release "
                f"reads up to version {DESCRIPTION_VERSION}. Upgrade qubo_pp."
            )
        return _decoder(stored)
    except FileError:
        raise
    except KeyError as error:
        raise FileError(f"{name}: the description is damaged: {error} is missing.") from error
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise FileError(f"{name}: the description is damaged: {error}.") from error


def describe(decoder: Decoder, about: Mapping[str, Any]) -> dict[str, Any]:
    def polynomial(bqm: dimod.BinaryQuadraticModel) -> dict[str, Any]:
        return {
            "offset": float(bqm.offset),
            "linear": {label: float(bias) for label, bias in bqm.linear.items() if bias},
            "quadratic": [[*pair, float(bias)] for pair, bias in bqm.quadratic.items()],
        }

    return {
        "format": DESCRIPTION_FORMAT,
        "format_version": DESCRIPTION_VERSION,
        "qubo_pp_version": __version__,
        **about,
        "variables": decoder.labels,
        "always_open": [{"table": t, "index": i} for t, i in sorted(decoder.always_open)],
        "is_open": [
            {"table": table, "index": index, "constant": e.constant, "linear": dict(e.terms)}
            for (table, index), e in sorted(decoder.is_open.items())
        ],
        "penalties": {name: polynomial(bqm) for name, bqm in decoder.families.items()},
        "objective": polynomial(decoder.objective),
    }


def _decoder(stored: dict[str, Any]) -> Decoder:
    def element(entry: dict[str, Any]) -> tuple[str, int]:
        if entry["table"] not in ("line", "switch") or entry["index"] != int(entry["index"]):
            raise ValueError(f"no such element: {entry['table']} {entry['index']}")
        return entry["table"], int(entry["index"])

    def numbers(terms: dict[str, Any]) -> dict[str, float]:
        return {label: float(bias) for label, bias in terms.items()}

    def polynomial(terms: dict[str, Any]) -> dimod.BinaryQuadraticModel:
        products = {(first, second): float(bias) for first, second, bias in terms["quadratic"]}
        return dimod.BQM(numbers(terms["linear"]), products, float(terms["offset"]), dimod.BINARY)

    families = {name: polynomial(terms) for name, terms in stored["penalties"].items()}
    objective = polynomial(stored["objective"]) if stored["format_version"] > 1 else None
    is_open = {
        element(entry): Linear(numbers(entry["linear"]), float(entry["constant"]))
        for entry in stored["is_open"]
    }
    labels = list(stored["variables"])
    models = filter(None, (*families.values(), objective))
    used = [*(bqm.variables for bqm in models), *(e.terms for e in is_open.values())]
    if stray := set().union(*used).difference(labels):
        raise ValueError(f"{min(stray)} is not among the variables")
    always_open = frozenset(map(element, stored["always_open"]))
    return Decoder(labels, families, is_open, always_open, objective)
