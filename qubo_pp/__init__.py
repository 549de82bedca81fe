"""Minimum-loss reconfiguration of pandapower distribution grids, written as a QUBO."""

import lazy_loader

__version__ = "0.4.0"
# pandapower takes seconds to import, and `--help` must not wait for it.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("encoders", "errors", "losses", "testing")]
