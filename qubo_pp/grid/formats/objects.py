"""Objects that pandapower's JSON loses, and those that a file may not make us build.

`pandapower.to_json` saves only the name of a `DERController`'s Q model and PQV area, and turns the
times of a data source into numbers. Here each is saved as an envelope: a plain dictionary with its
class and attributes. pandapower reads an envelope as that dictionary, so the file still opens
there, and `markers` turns it back into the object.
"""

from __future__ import annotations

import json
from typing import Any

import pandas as pd
from pandapower.control.controller.DERController import DERBasics
from pandapower.io_utils import JSONSerializableClass, to_serializable

ENVELOPE_KEY, ENVELOPE_VERSION = "qubo_pp_envelope", 1
TIME_SERIES = ("pandas", "DataFrame")
DER_PARTS = (DERBasics.BaseModel, DERBasics.QVCurve, DERBasics.CosphiPCurve, DERBasics.CosphiVCurve)


class ForeignObject(JSONSerializableClass):
    """Stands in for an object that is not built from a file, and is saved as the original was.

    Attributes:
        cannot_run: Why it is not built.
    """

    marker_json: str
    cannot_run: str

    def __repr__(self) -> str:
        marker = json.loads(self.marker_json)
        return f"{marker['_module']}.{marker['_class']}"

    def __getattr__(self, name: str) -> Any:
        """Give the reason to whoever uses it, as pandapower's control loop would."""
        raise AttributeError(f"A stored object has no `{name}`: {vars(self).get('cannot_run')}.")


@to_serializable.register(ForeignObject)
def _original_marker(foreign: ForeignObject) -> Any:
    return json.loads(foreign.marker_json)


def envelope_of(value: Any) -> dict[str, Any] | None:
    """Return the envelope in which an attribute of a controller is saved, if it needs one."""
    if isinstance(value, DER_PARTS):
        kind, attributes = (type(value).__module__, type(value).__name__), vars(value)
    elif isinstance(value, pd.DataFrame) and value.index.dtype.kind in "mM":
        kind, times = TIME_SERIES, value.index
        table = value.reset_index(drop=True)
        attributes = {"table": table, "ticks": times.asi8.tolist(), "dtype": str(times.dtype)}
    else:
        return None
    names = {"module": kind[0], "class": kind[1]}
    return {ENVELOPE_KEY: ENVELOPE_VERSION, **names, "attributes": attributes}
