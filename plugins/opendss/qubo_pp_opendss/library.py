"""OpenDSSDirect.py, imported without its change to the process's locale, which breaks SCIP."""

import locale

_before = locale.setlocale(locale.LC_ALL)
from opendssdirect import DSSException, dss  # noqa: E402

locale.setlocale(locale.LC_ALL, _before)

__all__ = ["DSSException", "dss"]
