"""Scale single loads and generators of a built circuit, and set its source voltages."""

from __future__ import annotations

from functools import cache, partial
from typing import Any

from qubo_pp_opendss.records import Moment
from qubo_pp_opendss.wording import quoted
from qubo_pp_opendss.worker.inventory import read_shape

# By class, the properties that follow the factor of the active power, and of the reactive power.
_SCALED = {
    "load": (("kW",), ("kvar",)),
    "generator": (("kW",), ("kvar",)),
    "pvsystem": (("Irradiance",), ()),
    "storage": (("%Discharge", "%Charge"), ()),
    "indmach012": (("kW",), ()),
    "isource": (("Amps",), ()),
}


class Scaler:
    """Remembers what the model says, so that each moment is relative to that."""

    def __init__(self, engine: Any) -> None:
        self._engine, self._shape = engine, cache(partial(read_shape, engine))
        self._given: dict[tuple[str, str], str] = {}
        self._factors: dict[str, tuple[float, float]] = {}
        self._sources: set[str] = set()
        self._scaled_shapes: dict[tuple[str, float, float], str] = {}

    def apply(self, moment: Moment) -> bool:
        """Return whether an element has left or joined the circuit, which renumbers its nodes."""
        was_off = self._off()
        for name in dict.fromkeys([*self._factors, *moment.factors]):
            factors = moment.factors.get(name, (1.0, 1.0))
            if factors != self._factors.get(name, (1.0, 1.0)):
                self._scale(name, factors, moment.hour is not None)
                self._factors[name] = factors
        self._sources.update(moment.source_pu)
        for name in self._sources:
            given = self._value(name, "pu")
            self._edit(name, [f"pu={moment.source_pu.get(name, given)}"])
        return was_off != self._off()

    def _off(self) -> set[str]:
        return {name for name, factors in self._factors.items() if not any(factors)}

    def _scale(self, name: str, factors: tuple[float, float], is_timed: bool) -> None:
        kind, edits = name.partition(".")[0].lower(), []
        # With no power, a generator would still hold its voltage, and an inverter give vars.
        if kind != "load" and not any(factors):
            self._value(name, "enabled")
            self._edit(name, ["enabled=no"])
            return
        if kind != "load" and not any(self._factors.get(name, (1.0,))):
            edits.append(f"enabled={self._value(name, 'enabled')}")
        if is_timed and kind in ("load", "generator"):
            for mode in ("Daily", "Yearly", "Duty"):
                if scaled := self._scaled_shape(self._value(name, mode), factors):
                    edits.append(f"{mode}={scaled}")
        for names, factor in zip(_SCALED.get(kind, ()), factors, strict=False):
            edits += [f"{each}={float(self._value(name, each)) * factor!r}" for each in names]
        self._edit(name, edits)

    def _scaled_shape(self, name: str, factors: tuple[float, float]) -> str | None:
        """A shape in actual kW overrides its element's own power, so a scaled copy replaces it."""
        if not name:
            return None
        if not (shape := self._shape(name)).is_actual:
            return None
        if (key := (name, *factors)) not in self._scaled_shapes:
            copy = self._scaled_shapes[key] = f"qubo_pp_scaled_{len(self._scaled_shapes)}"
            size = f"npts={len(shape.p)} interval={shape.interval_hours}"
            self._engine.Text.Command(f"new LoadShape.{copy} {size} useactual=yes")
            (shapes := self._engine.LoadShape).Name(copy)
            shapes.PMult(shape.p * factors[0])
            if shape.q is not None:
                shapes.QMult(shape.q * factors[1])
            if not shape.interval_hours:
                shapes.TimeArray(shape.hours)
        return self._scaled_shapes[key]

    def _value(self, name: str, column: str) -> str:
        if (name, column) not in self._given:
            self._engine.Circuit.SetActiveElement(name)
            self._given[name, column] = self._engine.Properties.Value(column)
        return self._given[name, column]

    def _edit(self, name: str, edits: list[str]) -> None:
        self._engine.Text.Command(" ".join(["edit", quoted(name), *edits]))
