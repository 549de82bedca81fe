"""Decode pandapower's JSON without letting the file choose what is imported or opened.

pandapower writes an object as a marker, `{"_module": ..., "_class": ..., "_object": payload}`,
and imports `_module` on reading. A payload is often JSON text that holds more markers. So every
value is screened before pandapower sees it: known markers pass, and any other becomes a
`ForeignObject`, which keeps it as text. The envelopes of `objects` are screened in the same way.
"""

from __future__ import annotations

import json
import re
import sys
from collections.abc import Iterable
from enum import Enum
from typing import Any

import pandas as pd
from pandapower.control import SplineCharacteristic
from pandapower.io_utils import JSONSerializableClass, PPJSONDecoder

from qubo_pp.files.faults import ContentError, quote
from qubo_pp.files.limits import MAX_JSON_DEPTH
from qubo_pp.grid.formats.objects import (
    DER_PARTS,
    ENVELOPE_KEY,
    ENVELOPE_VERSION,
    TIME_SERIES,
    ForeignObject,
)

NET = ("pandapower.auxiliary", "pandapowerNet")
FRAMES = {("pandas.core.frame", "DataFrame"), ("pandas", "DataFrame")}
OUR_CONTROLLER = ("qubo_pp.api.controller", "ReconfigurationController")
_NO_PLUGINS: tuple = (None, [], (), {"_module": "builtins", "_class": "tuple", "_object": []})
_FOREIGN = (ForeignObject.__module__, ForeignObject.__name__)
_SERIES = {("pandas.core.series", "Series"), ("pandas", "Series")}
_BOOLEANS = {("numpy", "bool"), ("numpy", "bool_")}
_VALUES = {
    *(("builtins", name) for name in ("complex", "frozenset", "set", "tuple")),
    *(("numpy", f"{kind}{bits}") for kind in ("int", "uint") for bits in (8, 16, 32, 64)),
    *(("numpy", name) for name in ("array", "float16", "float32", "float64")),
}
_INDEXES = {("pandas", f"{kind}Index") for kind in ("", "Range", "Int64", "UInt64", "Float64")}
# `import pandapower` loads every other class that it can save.
_UNLOADED_CLASSES = {
    OUR_CONTROLLER,
    ("pandapower.protection.protection_devices.fuse", "Fuse"),
    ("pandapower.protection.protection_devices.ocrelay", "OCRelay"),
}
# A table's other keys would reach pandas.read_json as options.
_TABLE_KEYS = {
    *("_module", "_class", "_object", "dtype", "orient", "typ"),
    *("index_name", "index_names", "column_name", "column_names"),
    *("is_multiindex", "is_multicolumn"),
}
# The layout "table" would carry dtypes of its own, past the screen.
_TABLE_LAYOUTS = ("split", "columns", "index")
_TOO_DEEP = f"the JSON is nested deeper than the limit of {MAX_JSON_DEPTH} levels"
_PLAIN_DTYPE = re.compile(
    r"(u?int|float|complex)\d*|bool(ean)?|object|str(ing)?|category|"
    r"(datetime|timedelta)64\[\w+(, [\w+:-]+(/[\w+-]+)*)?\]",
    re.IGNORECASE,
)


class _Opener(JSONSerializableClass):
    """Named by a screened marker, so that pandapower's decoder has us build the object."""

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Any:
        (module, name), attributes = content["kind"], content["attributes"]
        if (module, name) == TIME_SERIES:
            times = pd.Index(attributes["ticks"], dtype=_screen_dtype(attributes["dtype"]))
            return attributes["table"].set_axis(times)
        built = object.__new__(vars(sys.modules[module])[name])
        vars(built).update(attributes)
        return built


def parse(text: str) -> Any:
    """Parse JSON text into plain values."""
    try:
        return json.loads(text)
    except RecursionError:
        raise ContentError(_TOO_DEEP) from None
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        if error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated"):
            raise ContentError(f"the JSON is cut off at {place}") from error
        found = quote(text[error.pos : error.pos + 30])
        raise ContentError(f"not valid JSON at {place}, near {found}") from error


def kind_of(value: Any) -> tuple[str, str] | None:
    """Return the module and class that a marker names, or None for any other value."""
    if isinstance(value, dict) and "_module" in value and "_class" in value:
        return str(value["_module"]), str(value["_class"])
    return None


def decode(value: Any) -> Any:
    """Build the tables and objects that a parsed JSON value describes."""
    if not isinstance(value, list | dict):
        return value
    return json.loads(json.dumps(screen(value)), cls=PPJSONDecoder)


def screen(value: Any, depth: int = 0) -> Any:
    """Return a copy of a parsed JSON value that is safe to hand to pandapower's decoder."""
    if not isinstance(value, list | dict):
        return value
    if depth >= MAX_JSON_DEPTH:
        raise ContentError(_TOO_DEEP)
    if isinstance(value, list):
        return [screen(item, depth + 1) for item in value]
    kind = kind_of(value)
    if kind is not None:
        return _screen_marker(value, kind, depth + 1)
    screened = {key: screen(item, depth + 1) for key, item in value.items()}
    if value.get(ENVELOPE_KEY) == ENVELOPE_VERSION:
        kind = str(value.get("module")), str(value.get("class"))
        if kind == TIME_SERIES or _is_pandapower_class(kind, DER_PARTS):
            return _for_opener(kind, screened.get("attributes"))
    return screened


def _screen_marker(marker: dict[str, Any], kind: tuple[str, str], depth: int) -> Any:
    if "_object" not in marker:
        return _as_foreign(marker)
    payload = marker["_object"]
    names = {"_module": kind[0], "_class": kind[1]}
    if kind in FRAMES or kind in _SERIES:
        return _screen_table(marker, depth)
    if kind in _BOOLEANS:  # pandapower writes "false", and reads that back as True
        return payload in (True, "true")
    if kind in _INDEXES:
        return {"_module": "pandas", "_class": "Index", "_object": screen(payload, depth)}
    # pandapower has imported shapely if it is installed.
    is_polygon = kind == ("shapely", "Polygon") and "shapely" in sys.modules
    if kind in _VALUES or is_polygon or _is_pandapower_class(kind, Enum):
        return names | {"_object": screen(payload, depth)}
    if kind not in _UNLOADED_CLASSES and not _is_pandapower_class(kind, JSONSerializableClass):
        return _as_foreign(marker)

    attributes = parse(payload) if isinstance(payload, str) else payload
    if kind_of(attributes):  # version 2.1 wraps them once more
        attributes = {k: v for k, v in attributes["_state"].items() if k != "_init"}
    if not isinstance(attributes, dict):
        raise ContentError(f"the {kind[1]} object has no attributes")
    if kind == OUR_CONTROLLER and names_plugins(attributes):
        return _as_foreign(marker, "it names plugins, whose code a file may not have run")
    if _is_pandapower_class(kind, SplineCharacteristic):
        # pandapower's own decoder leaves the NumPy numbers in a spline's lists undecoded.
        usual = {"kwargs": {}, "interpolator_kind": "interp1d"}
        return _for_opener(kind, usual | screen(attributes, depth) | {"_interpolator": None})
    return names | {"_object": json.dumps(screen(attributes, depth))}


def names_plugins(attributes: dict[str, Any]) -> bool:
    """Say whether a `ReconfigurationController` with these attributes would load any plugin."""
    options = attributes.get("options", {})
    if kind_of(options) or not isinstance(options, dict):
        return True
    return options.get("plugins") not in _NO_PLUGINS


def _is_pandapower_class(kind: tuple[str, str], base: type | tuple[type, ...]) -> bool:
    module, name = kind
    if not module.startswith("pandapower.") or module not in sys.modules:
        return False
    found = vars(sys.modules[module]).get(name)
    return isinstance(found, type) and issubclass(found, base)


def _for_opener(kind: tuple[str, str], attributes: Any) -> dict[str, Any]:
    if not isinstance(attributes, dict):
        raise ContentError(f"the {kind[1]} object has no attributes")
    content = json.dumps({"kind": kind, "attributes": attributes})
    return {"_module": __name__, "_class": _Opener.__name__, "_object": content}


def _as_foreign(marker: dict[str, Any], reason: str | None = None) -> dict[str, Any]:
    name = quote(f"{marker['_module']}.{marker['_class']}")
    reason = reason or f"its class {name} is not pandapower's, and a file may not import another"
    attributes = {"marker_json": json.dumps(marker), "cannot_run": reason}
    return {"_module": _FOREIGN[0], "_class": _FOREIGN[1], "_object": attributes}


def _screen_table(marker: dict[str, Any], depth: int) -> dict[str, Any]:
    if unknown := marker.keys() - _TABLE_KEYS:
        raise ContentError(f"unknown table option {quote(min(unknown))}")
    if marker.get("orient", "columns") not in _TABLE_LAYOUTS:
        raise ContentError(f"unknown table layout {quote(marker['orient'])}")
    payload = marker["_object"]
    if not isinstance(payload, str) or not payload.lstrip().startswith("{"):
        raise ContentError(f"expected the table's data, but found {quote(payload)}")
    options = marker | {"dtype": _screen_dtype(marker["dtype"])} if "dtype" in marker else marker
    screened = {key: screen(value, depth) for key, value in options.items()}
    # A flat table has one brace, and one bracket for each row, the columns, index and data.
    if payload.count("{") > 1 or payload.count("[") > payload.count("],[") + 4:
        content = parse(payload)
        # Without escapes, pandas' parser cannot read a key differently from the standard one.
        screened["_object"] = json.dumps(screen(content, depth), ensure_ascii=False)
        if ForeignObject.__name__ in screened["_object"] and marker.get("orient") == "split":
            _refuse_buried_objects(content["data"], depth)
    return screened


def _refuse_buried_objects(values: Iterable[Any], depth: int, level: int = 0) -> None:
    """Refuse a foreign object inside a cell's list or dict, where pandapower builds nothing."""
    for value in values:
        kind = kind_of(value)
        if kind and level > 1 and kind_of(screen(value, depth)) == _FOREIGN:
            raise ContentError(f"cannot keep the object {quote('.'.join(kind))} within a cell")
        if isinstance(value, list | dict):
            items = value.values() if isinstance(value, dict) else value
            _refuse_buried_objects(items, depth, level + 1)


def _screen_dtype(dtype: Any) -> Any:
    """Replace exotic dtypes, which can name a package, a file or a huge size, by `object`."""
    if isinstance(dtype, dict):
        return {column: _screen_dtype(str(name)) for column, name in dtype.items()}
    return dtype if _PLAIN_DTYPE.fullmatch(str(dtype)) else "object"
