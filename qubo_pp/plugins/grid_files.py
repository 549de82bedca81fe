"""Read and write a grid's file through the format that is registered for its suffix."""

from __future__ import annotations

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from qubo_pp._utils.atomic import check_writable, write_atomically
from qubo_pp.errors import FileError, MissingExtraError, PluginError
from qubo_pp.files.faults import ContentError, handling
from qubo_pp.files.limits import check_file_size
from qubo_pp.grid.formats.finishing import add_note
from qubo_pp.grid.model.working_copy import ONLY_SUFFIX_ENTRY
from qubo_pp.plugins.discovery import Registry
from qubo_pp.plugins.selection import choose, factory_options

_KIND = "grid format"
_PLUGIN_BY_SUFFIX = {".dss": "opendss"}


def read_file(name: str, plugins: Iterable[Any], **options: Any) -> pandapowerNet:
    """Return the net in a file or a folder of CSV files. A format gets the `options` it takes."""
    path, registry = Path(name), Registry(plugins)
    with handling(name):
        if not path.is_dir():
            _check_file(path)
        suffix = ".csv" if path.is_dir() else path.suffix.lower()
        reader = _format(registry, suffix, name, options)
        if not hasattr(reader, "read"):
            known = _suffixes(registry, "read")
            faults = "".join(f". {fault.rstrip('.')}" for fault in registry.faults)
            raise ContentError(f"unknown file type. Grid files end in {known}{faults}")
        net = reader.read(path)
    if not isinstance(net, pandapowerNet):
        raise PluginError(
            f"The grid format '{suffix}' must read a pandapower net, not a {type(net).__name__}."
        )
    for note in getattr(reader, "notes", ()):
        add_note(net, note)
    return net


def check_net_path(
    path: str | os.PathLike[str], net: pandapowerNet | None = None, plugins: Iterable[Any] = ()
) -> None:
    """Fail now, before any long work, if `write_file` could not write `net` to `path`."""
    _checked_writer(Path(path), net, Registry(plugins))


def write_file(net: pandapowerNet, path: Path, plugins: Iterable[Any]) -> None:
    writer = _checked_writer(path, net, Registry(plugins))
    with handling(path, "write"):
        content = writer.encode(net, path)
    if not isinstance(content, str | bytes):
        raise PluginError(
            f"The grid format '{path.suffix.lower()}' must encode a net as text or bytes, "
            f"not as a {type(content).__name__}."
        )
    write_atomically(path, content)


def _checked_writer(path: Path, net: pandapowerNet | None, registry: Registry) -> Any:
    writer = _format(registry, path.suffix.lower(), path, {})
    if not hasattr(writer, "encode"):
        raise FileError(f"{path}: to save a net, end the name in {_suffixes(registry, 'encode')}.")
    check_writable(path)
    if net is not None and (only := net.get(ONLY_SUFFIX_ENTRY)) not in (None, path.suffix.lower()):
        raise FileError(f"{path}: this net is only a map of its model. End the name in {only}.")
    if net is not None and hasattr(writer, "check"):
        with handling(path, "write"):
            writer.check(net, path)
    return writer


def _check_file(path: Path) -> None:
    size_bytes = path.stat().st_size
    if not path.is_file():
        raise ContentError("it is not a regular file")
    if size_bytes == 0:
        raise ContentError("the file is empty")
    check_file_size(size_bytes)


def _format(registry: Registry, suffix: str, file: object, options: dict[str, Any]) -> Any:
    """Return a new object of the format for `suffix`, or None if there is no such format."""
    if suffix in registry.names(_KIND):
        taken = factory_options(registry.offer(_KIND, suffix).factory).keys() & options.keys()
        given = {key: options[key] for key in taken if options[key] is not None}
        return choose(registry, _KIND, suffix, given).instance
    if plugin := _PLUGIN_BY_SUFFIX.get(suffix):
        advice = (
            f"{file}: a {suffix} file needs the plugin qubo-pp-{plugin}. "
            f"In a qubo_pp checkout, run: pip install plugins/{plugin}"
        )
        raise MissingExtraError("\n".join([advice, *registry.faults]))
    return None


def _suffixes(registry: Registry, method: str) -> str:
    """List the suffixes whose format has `method`."""
    formats = {suffix: _format(registry, suffix, "", {}) for suffix in registry.names(_KIND)}
    return ", ".join(suffix for suffix, each in formats.items() if hasattr(each, method))
