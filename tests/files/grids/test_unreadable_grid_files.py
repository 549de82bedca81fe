import pickle
import zipfile

import pandapower as pp
import pandas as pd
import pytest

from qubo_pp import load_net
from qubo_pp.files import limits
from qubo_pp.grid.formats.builtin import qubo_pp_grid_formats


@pytest.mark.parametrize("suffix", qubo_pp_grid_formats())
def test_missing_file_is_named_and_not_created(tmp_path, refusal, suffix):
    path = tmp_path / f"grid{suffix}"
    assert refusal(path) == refusal(str(path)) == "the file does not exist."
    assert not path.exists()


@pytest.mark.parametrize("suffix", qubo_pp_grid_formats())
def test_empty_file(tmp_path, refusal, suffix):
    (path := tmp_path / f"grid{suffix}").touch()
    assert refusal(path) == "the file is empty."


@pytest.mark.parametrize(
    ("suffix", "cause"),
    [
        (".json", "binary data"),
        (".m", "binary data"),
        (".xlsx", "not an Excel workbook"),
        (".db", "not an intact SQLite database"),
        (".mat", "not an intact MAT file"),
        (".zip", "not a zip archive"),
        (".p", "not an intact pickle file"),
        (".png", "unknown file type"),
    ],
)
def test_foreign_file(tmp_path, refusal, suffix, cause):
    (path := tmp_path / f"grid{suffix}").write_bytes(b"\x89PNG\r\n\x1a\n" + bytes(range(256)))
    assert cause in refusal(path, allow_pickle=True)


@pytest.mark.parametrize(
    ("suffix", "write", "cause"),
    [
        (".json", pp.to_json, "cut off"),
        (".db", pp.to_sqlite, "not an intact SQLite database"),
        (".p", pp.to_pickle, "not an intact pickle file"),
    ],
)
def test_truncated_file(tmp_path, ring, refusal, suffix, write, cause):
    path = tmp_path / f"grid{suffix}"
    write(ring, str(path))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert cause in refusal(path, allow_pickle=True)


def test_folder(tmp_path, refusal):
    assert "folder" in refusal(tmp_path)


def test_file_size_limit(tmp_path, refusal, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", limits.MIB)
    (path := tmp_path / "grid.json").write_bytes(b" " * (limits.MIB + 1))
    assert "limit of 1 MiB" in refusal(path)


@pytest.mark.parametrize("suffix", [".xlsx", ".zip"])
def test_unpacked_size_limit(tmp_path, refusal, monkeypatch, suffix):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", limits.MIB)
    with zipfile.ZipFile(path := tmp_path / f"grid{suffix}", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", b" " * (limits.MIB + 1))
    assert "unpacks to more than the limit of 1 MiB" in refusal(path)


def test_pickle_is_not_opened_without_the_flag(tmp_path, refusal):
    class MakesFolder:
        def __reduce__(self):
            return (tmp_path / "unpickled").mkdir, ()

    (path := tmp_path / "grid.pkl").write_bytes(pickle.dumps(MakesFolder()))
    assert "`allow_pickle`" in refusal(path)
    assert not (tmp_path / "unpickled").exists()
    assert "not of a pandapower net" in refusal(path, allow_pickle=True)
    assert (tmp_path / "unpickled").exists()


def test_pickle_loads_with_the_flag(tmp_path, ring, assert_is_ring):
    ring["loadcases"] = pd.DataFrame({"pload": [1.0, 0.1]}, index=["hL", "lW"])
    pp.to_pickle(ring, str(tmp_path / "grid.p"))
    net = load_net(tmp_path / "grid.p", allow_pickle=True)
    assert_is_ring(net)
    assert net.loadcases.equals(ring.loadcases)
