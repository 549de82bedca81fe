import json
import sys

import pandapower as pp
import pandas as pd
import pytest

from qubo_pp import load_net, save_net
from qubo_pp.files.text import read_text

KEPT = ("bus", "line", "load", "switch", "ext_grid", "version", "format_version", "f_hz", "sn_mva")


@pytest.fixture(scope="module")
def ring_json(shared_ring):
    return pp.to_json(shared_ring)


@pytest.fixture
def entries(ring_json):
    """The ring's encoded tables, without the empty ones that only cost time."""
    everything = json.loads(ring_json)["_object"]
    return {name: everything[name] for name in KEPT}


@pytest.fixture
def write(tmp_path):
    def write_net(entries):
        document = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet"}
        (path := tmp_path / "grid.json").write_text(json.dumps(document | {"_object": entries}))
        return path

    return write_net


def set_cell(table, column, value, row=0):
    content = json.loads(table["_object"])
    content["data"][row][content["columns"].index(column)] = value
    table["_object"] = json.dumps(content)


def frame(**columns):
    payload = pd.DataFrame(columns).to_json(orient="split")
    names = {"_module": "pandas.core.frame", "_class": "DataFrame"}
    return names | {"_object": payload, "orient": "split"}


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_encodings(tmp_path, encoding):
    (path := tmp_path / "grid.json").write_bytes('{"name": "Süd €"}'.encode(encoding))
    assert read_text(path) == '{"name": "Süd €"}'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_saved_by_a_windows_editor(tmp_path, ring_json, assert_is_ring, encoding):
    text = ring_json.replace("\\\\u00fc", "ü").replace("\n", "\r\n")
    assert "Süd" in text
    (path := tmp_path / "GRID.JSON").write_bytes(text.encode(encoding))
    assert_is_ring(load_net(path))


def test_dtypes_flattened_by_powershell(entries, write, line_loss_kw, ring):
    for name in ("bus", "line", "load", "switch", "ext_grid"):
        entries[name]["dtype"] = "@{name=object; in_service=bool}"
    net = load_net(write(entries))
    assert net.load.p_mw.dtype == float
    assert line_loss_kw(net) == pytest.approx(line_loss_kw(ring))


def test_version_1_6_is_converted_from_kilowatts(write, line_loss_kw):
    on = {"name": None, "in_service": True}
    line = {"length_km": 1.0, "r_ohm_per_km": 1.0, "x_ohm_per_km": 0.1, "c_nf_per_km": 0.0}
    entries = {
        "version": 1.6,
        "sn_kva": 1000.0,
        "bus": frame(vn_kv=[10.0, 10.0], type="b", zone=None, **on),
        "ext_grid": frame(bus=[0], vm_pu=1.0, va_degree=0.0, **on),
        "line": frame(from_bus=[0], to_bus=1, max_i_ka=1.0, df=1.0, parallel=1, **line, **on),
        "load": frame(bus=[1], p_kw=100.0, q_kvar=0.0, sn_kva=None, scaling=1.0, **on),
        "sgen": frame(bus=[1], p_kw=-40.0, q_kvar=0.0, sn_kva=None, scaling=1.0, type="PV", **on),
        "gen": frame(bus=[], p_kw=[], sn_kva=[], vm_pu=[], scaling=[], in_service=[]),
    }
    net = load_net(write(json.dumps(entries)))
    assert (net.load.p_mw[0], net.sgen.p_mw[0]) == pytest.approx((0.1, 0.04))
    assert line_loss_kw(net) == pytest.approx(0.036, rel=0.01)


def test_version_2_is_converted(entries, write, ring, line_loss_kw):
    old_load = ring.load.filter(regex="^(?!const_)").assign(const_z_percent=0, const_i_percent=0)
    entries |= {"version": "2.10.1", "load": frame(**old_load)}
    entries["bus_geodata"] = frame(x={2: 7.5}, y={2: 50.0}, coords=None)
    del entries["format_version"]
    net = load_net(write(entries))
    assert json.loads(net.bus.geo[2])["coordinates"] == [7.5, 50.0]
    assert line_loss_kw(net) == pytest.approx(line_loss_kw(ring))


def test_file_from_a_later_patch_release_is_read(entries, write, assert_is_ring):
    later = f"{pp.__version__.rsplit('.', 1)[0]}.99"
    assert_is_ring(load_net(write(entries | {"version": later, "format_version": later})))


def test_example_grids_have_the_format_of_the_oldest_pandapower_allowed(networks):
    nets = [json.loads(path.read_text())["_object"] for path in networks.glob("*.json")]
    assert {net["format_version"] for net in nets} == {"3.1.0"}


def test_tables_are_those_that_pandapower_reads(networks):
    path = str(networks / "every_element.json")
    net, expected = load_net(path), pp.from_json(path, convert=False)
    for key, table in expected.items():
        if isinstance(table, pd.DataFrame):
            pd.testing.assert_frame_equal(net[key], table, check_exact=True, obj=key)


def test_newer_format_is_refused(entries, write, refusal):
    entries |= {"version": "99.0.0", "format_version": "99.0.0"}
    assert "99.0.0 is newer" in refusal(write(entries))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[1, 2]", "not a net"),
        ('{"bus": "line 42"}', "not a net"),
        ('{"bus": 1,}', "not valid JSON at line 1, column 11"),
        (" \n", "empty"),
        ("[" * 100_000, "nested deeper than the limit of 100"),
    ],
    ids=["list", "bus key", "comma", "blank", "deep"],
)
def test_json_that_is_no_net(tmp_path, refusal, text, cause):
    (path := tmp_path / "grid.json").write_text(text)
    assert cause in refusal(path)


def test_nesting_limit_applies_within_cells(entries, write, refusal):
    set_cell(entries["bus"], "name", json.loads("[" * 120 + "]" * 120))
    assert "table bus: the JSON is nested deeper" in refusal(write(entries))


def test_casts_keep_the_meaning_of_a_cell(entries, write):
    set_cell(entries["load"], "in_service", "FALSE")
    set_cell(entries["load"], "bus", -1)
    entries["bus"]["dtype"]["name"] = None
    net = load_net(write(entries))
    assert net.load.in_service.tolist() == [False, False]
    assert net.load.bus.tolist() == [-1, 9]
    assert net.bus.name.tolist() == ["Süd", "007", "Nord"]


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("in_service", None, "the cell is blank"), ("p_mw", "1,25", "'1,25' is not a number")],
)
def test_unreadable_cell_is_located(entries, write, refusal, column, value, cause):
    set_cell(entries["load"], column, value, row=1)
    assert f"table load: index 1, column {column}: {cause}" in refusal(write(entries))


def test_named_modules_are_kept_but_not_imported(entries, write, planted_marker, tmp_path):
    set_cell(entries["bus"], "zone", planted_marker)
    entries["custom"] = {"deep": [planted_marker]}
    entries["hook"] = planted_marker | {"_class": "function", "_object": "Controller"}
    entries["within_controller"] = {
        "_module": "pandapower.control.basic_controller",
        "_class": "Controller",
        "_object": json.dumps({"helper": planted_marker}),
    }
    entries["escaped"] = frame(cell=[planted_marker])
    entries["escaped"]["_object"] = entries["escaped"]["_object"].replace("_m", "\\u005fm")
    net = load_net(write(entries))
    assert repr(net.bus.zone[2]) == repr(net.escaped.cell[0]) == "planted.Controller"
    save_net(net, tmp_path / "saved.json")
    saved = json.loads((tmp_path / "saved.json").read_text())["_object"]
    assert saved["custom"] == entries["custom"]
    assert saved["hook"] == entries["hook"]
    assert planted_marker in json.loads(saved["bus"]["_object"])["data"][0]
    assert "planted" not in sys.modules


def test_table_is_not_read_from_another_path(entries, write, refusal, tmp_path):
    (other := tmp_path / "other.json").write_text(entries["load"]["_object"])
    entries["load"]["_object"] = str(other)
    assert "table load: expected the table's data" in refusal(write(entries))


@pytest.mark.parametrize("option", [{"engine": "pyarrow"}, {"orient": "table"}])
def test_file_cannot_set_options_of_pandas(entries, write, refusal, option):
    entries["load"] |= option
    assert "table load: unknown table" in refusal(write(entries))


def test_version_2_with_geodataframes(entries, write):
    def features(geometries):
        rows = [{"id": str(i), "properties": {}, "geometry": g} for i, g in geometries.items()]
        names = {"_module": "geopandas.geodataframe", "_class": "GeoDataFrame"}
        return names | {
            "_object": json.dumps({"features": rows}),
            "dtype": {"geometry": "geometry"},
        }

    route = {"type": "LineString", "coordinates": [[7.5, 50.0], [8.0, 51.0]]}
    point = {"type": "Point", "coordinates": [7.5, 50.0]}
    entries |= {"version": "2.14.6", "format_version": "2.14.6"}
    entries["bus_geodata"] = features({5: point, 9: None, 77: point})
    entries["line_geodata"] = features({1: route, 2: None})
    net = load_net(write(entries))
    assert (json.loads(net.bus.geo[5]), json.loads(net.line.geo[1])) == (point, route)
    assert net.bus.index.tolist() == [2, 5, 9]


def test_version_2_with_a_leftover_column(entries, write, ring):
    pp.create_transformer(ring, 2, 5, "25 MVA 110/20 kV", tap_pos=3)
    entries |= {"version": "2.10.1", "format_version": "2.10.1"}
    entries["trafo"] = frame(**ring.trafo.assign(tp_pos=0, vsc_percent=1.0))
    entries["line"] = frame(**ring.line.assign(imax_ka=9.0))
    net = load_net(write(entries))
    assert (net.trafo.tap_pos[0], net.trafo.vk_percent[0], net.line.max_i_ka[0]) == (3, 12, 0.5)
