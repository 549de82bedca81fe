"""Read a grid from a file or by name, and write a net as pandapower JSON."""

from qubo_pp.adapters.files.builtin import BUILTIN_NAMES
from qubo_pp.adapters.files.json_writer import check_net_path, save_net
from qubo_pp.adapters.files.loading import load_net

__all__ = ["BUILTIN_NAMES", "check_net_path", "load_net", "save_net"]
