import json
import sys

import pandapower as pp
import pytest

import qubo_pp
from qubo_pp.cli import main
from qubo_pp.errors import FileError, MissingExtraError, PluginError
from qubo_pp.testing import check_grid_format

PLUGIN = '''
import qubo_pp

class Pointer:
    """Names another grid, and saves a script of switch states."""

    notes = ["Read through a pointer."]

    def read(self, path):
        net = qubo_pp.load_net(path.parent / path.read_text())
        net["_master"] = path.name
        return net

    def check(self, net, path):
        if "_master" not in net:
            raise qubo_pp.errors.FileError(f"{path}: there is no master.")

    def encode(self, net, path):
        return f"{net['_master']} {net.switch.closed.tolist()}"

@qubo_pp.hookimpl
def qubo_pp_grid_formats():
    return {".ptr": Pointer}
'''


@pytest.fixture
def folder(tmp_path, ring, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.create_switches(ring, [2, 5], [0, 0], "l")
    qubo_pp.save_net(ring, "ring.json")
    (tmp_path / "ring.PTR").write_text("ring.json")
    (tmp_path / "pointer.py").write_text(PLUGIN)
    return tmp_path


def offering(suffix, **members):
    def hook(self):
        return {suffix: type("Format", (), members)}

    return [type("Plugin", (), {"qubo_pp_grid_formats": qubo_pp.hookimpl(hook)})]


@pytest.mark.parametrize(
    "command",
    ["solve --output out.ptr", "restore --fault 0 --output out.ptr", "validate", "inspect"],
)
def test_commands_read_and_write_a_plugins_format(folder, command, monkeypatch, capsys):
    arguments = f"qubo-pp {command} ring.PTR --plugin pointer.py --json"
    monkeypatch.setattr(sys, "argv", arguments.split())
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0
    assert "Read through a pointer." in json.loads(capsys.readouterr().out)["notes"]
    if "--output" in command:
        closed = [True, False, False] if "restore" in command else [False, True, True]
        assert (folder / "out.ptr").read_text() == f"ring.PTR {closed}"


def test_functions_read_a_plugins_format(folder, ring):
    options = {"plugins": ["pointer.py"]}
    check_grid_format("ring.PTR", **options)
    assert qubo_pp.validate("ring.PTR", **options).ok
    (result,) = qubo_pp.reconfigure_many(["ring.PTR"], executor="threads", **options)
    assert result.open_lines == qubo_pp.reconfigure("ring.PTR", **options).open_lines == [1]
    with pytest.raises(FileError, match="there is no master"):
        qubo_pp.save_net(ring, "out.ptr", **options)
    with pytest.raises(FileError, match="unknown file type"):
        qubo_pp.load_net("ring.PTR")


def test_an_opendss_file_says_what_to_install(folder, ring):
    (folder / "Master.dss").write_text("Clear")
    advice = r"Master\.dss: .* qubo-pp-opendss\. .*pip install plugins/opendss$"
    with pytest.raises(MissingExtraError, match=advice):
        qubo_pp.load_net("Master.dss")
    with pytest.raises(MissingExtraError, match=advice):
        qubo_pp.save_net(ring, "Master.dss")


def test_a_format_that_breaks_its_contract_is_named(folder, ring):
    with pytest.raises(PluginError, match="must read a pandapower net, not a dict"):
        qubo_pp.load_net("ring.PTR", plugins=offering(".ptr", read=lambda *_: {}))
    with pytest.raises(PluginError, match="as text or bytes"):
        qubo_pp.save_net(ring, "out.ptr", plugins=offering(".ptr", encode=lambda *_: None))
    with pytest.raises(PluginError, match="suffixes in lower case"):
        qubo_pp.load_net("ring.PTR", plugins=offering("ptr"))
    with pytest.raises(PluginError, match="offered by qubo-pp and Plugin"):
        qubo_pp.load_net("ring.json", plugins=offering(".json"))


def test_the_public_check(folder, ring):
    check_grid_format("ring.json")
    deaf = offering(".ptr", read=lambda *_: ring, encode=lambda *_: "the same")
    with pytest.raises(AssertionError, match=r"saves no change of switch\.closed"):
        check_grid_format("ring.PTR", plugins=deaf)
    untidy = offering(".ptr", read=lambda _, path: path.with_suffix(".log").touch() or ring)
    with pytest.raises(AssertionError, match="changes the file's folder"):
        check_grid_format("ring.PTR", plugins=untidy, writes=False)
