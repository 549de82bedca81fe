import io
import re
import zipfile

import pytest

from qubo_pp import load_net, save_net

pytest.importorskip("lxml")

CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"


def element(kind, identifier, **properties):
    """Write one CIM object. "#name" refers to another object, or adds to one as identifier."""
    body = ""
    for name, value in properties.items():
        if str(value).startswith(("#", "http")):
            body += f'<cim:{kind}.{name} rdf:resource="{value}"/>\n'
        else:
            body += f"<cim:{kind}.{name}>{value}</cim:{kind}.{name}>\n"
    key = "about" if identifier.startswith("#") else "ID"
    return f'<cim:{kind} rdf:{key}="{identifier}">\n{body}</cim:{kind}>\n'


def document(profile, elements):
    return (
        f'<?xml version="1.0" encoding="utf-8"?>\n<rdf:RDF xmlns:cim="{CIM}" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#" '
        'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">\n'
        f'<md:FullModel rdf:about="urn:uuid:{profile}">'
        f"<md:Model.profile>http://entsoe.eu/CIM/{profile}/3/1</md:Model.profile></md:FullModel>\n"
        f"{''.join(elements)}</rdf:RDF>\n"
    )


def feeder_files(switch_class="Breaker"):
    """A source at node a, a line to b, a switch to c and a load of 1 MW there."""
    level = {"BaseVoltage": "#_kv"}
    regulation = {"mode": f"{CIM}RegulatingControlModeKind.voltage", "Terminal": "#_t0"}
    eq = [
        element("BaseVoltage", "_kv", nominalVoltage=20),
        element("Substation", "_station", name="Süd"),
        element("VoltageLevel", "_level", name="20 kV", Substation="#_station", **level),
        element("ExternalNetworkInjection", "_source", name="source", RegulatingControl="#_rc"),
        element("RegulatingControl", "_rc", **regulation),
        element("ACLineSegment", "_line", name="line", length=2, r=4, x=1, bch=0, gch=0, **level),
        element(switch_class, "_switch", name="coupler", normalOpen="false"),
        element("EnergyConsumer", "_load", name="farm"),
    ]
    ssh = [
        element("ExternalNetworkInjection", "#_source", p=0, q=0, referencePriority=1,
                controlEnabled="true"),
        element("RegulatingControl", "#_rc", enabled="true", targetValue=20),
        element(switch_class, "#_switch", open="false"),
        element("EnergyConsumer", "#_load", p=1.0, q=0),
    ]  # fmt: skip
    tp = [
        element("TopologicalNode", f"_{node}", name=node, ConnectivityNodeContainer="#_level",
                **level)
        for node in "abc"
    ]  # fmt: skip
    ends = ["source a 1", "line a 1", "line b 2", "switch b 1", "switch c 2", "load c 1"]
    for number, (owner, node, side) in enumerate(map(str.split, ends)):
        terminal = f"_t{number}"
        eq += element("Terminal", terminal, ConductingEquipment=f"#_{owner}", sequenceNumber=side)
        ssh += element("Terminal", f"#{terminal}", connected="true")
        tp += element("Terminal", f"#{terminal}", TopologicalNode=f"#_{node}")
    return {
        "EQ.xml": document("EquipmentCore", eq),
        "SSH.xml": document("SteadyStateHypothesis", ssh),
        "TP.XML": document("Topology", tp),
    }


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.fixture
def write(tmp_path):
    def write_archive(files):
        (path := tmp_path / "grid.zip").write_bytes(zipped(files))
        return path

    return write_archive


def test_nested_archive_loads_and_can_be_saved(write, tmp_path, line_loss_kw):
    files = {f"{name}.zip": zipped({name: text}) for name, text in feeder_files().items()}
    net = load_net(write(files))
    assert net.switch.et.tolist() == ["b"]
    assert line_loss_kw(net) == pytest.approx(10.2, abs=0.01)
    save_net(net, tmp_path / "grid.json")
    assert line_loss_kw(load_net(tmp_path / "grid.json")) == pytest.approx(10.2, abs=0.01)


def test_equipment_is_not_left_out_silently(write, refusal):
    assert "would leave out Jumper 'coupler'" in refusal(write(feeder_files("Jumper")))


def test_digit_is_a_truth_value(write):
    files = feeder_files()
    files["SSH.xml"] = files["SSH.xml"].replace("open>false", "open>1").replace(">true<", ">1<")
    net = load_net(write(files))
    assert (net.switch.closed.tolist(), net.ext_grid.in_service.tolist()) == ([False], [True])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("open>false", "open>shut", "Breaker.open: 'shut' is neither TRUE nor FALSE"),
        ("p>1.0", "p>1,0", "EnergyConsumer.p: '1,0' is not a number"),
    ],
)
def test_unreadable_value_is_named(write, refusal, old, new, cause):
    files = feeder_files()
    files["SSH.xml"] = files["SSH.xml"].replace(old, new)
    assert cause in refusal(write(files))


@pytest.mark.parametrize("name", ["EQ.xml", "SSH.xml", "TP.XML"])
def test_missing_profile_is_named(write, refusal, name):
    files = feeder_files()
    del files[name]
    assert refusal(write(files)).endswith(f"({name[:-4]}) profile.")


def test_second_operating_point_is_refused(write, refusal):
    files = feeder_files()
    assert "several operating points" in refusal(write(files | {"SSH2.xml": files["SSH.xml"]}))


@pytest.mark.parametrize("in_service", [True, False])
def test_cgmes_3(write, in_service):
    files = feeder_files()
    files["SSH.xml"] = re.sub(
        "</cim:(ExternalNetworkInjection|Breaker|EnergyConsumer)>",
        r"<cim:Equipment.inService>true</cim:Equipment.inService>\g<0>",
        files["SSH.xml"],
    ).replace("</rdf:RDF>", element("Equipment", "#_line", inService=in_service) + "</rdf:RDF>")
    files["SSH.xml"] = re.sub("true(?=[^>]*></cim:Breaker)", str(in_service), files["SSH.xml"])
    for name, text in files.items():
        text = text.replace("2013/CIM-schema-cim16", "CIM100")
        text = text.replace("EquipmentCore", "CoreEquipment")
        files[name] = re.sub(r"entsoe.eu/CIM/(\w+)/3/1", r"iec.ch/TC57/ns/CIM/\1-EU/3.0", text)
    net = load_net(write(files))
    assert net.line.in_service.tolist() == net.switch.closed.tolist() == [in_service]
    assert net.line.unavailable.tolist() == net.switch.unavailable.tolist() == [not in_service]
    assert (net.load.p_mw.tolist(), net.ext_grid.in_service.tolist()) == ([1], [True])


def test_undefined_node_is_named(write, refusal):
    files = feeder_files()
    files["TP.XML"] = files["TP.XML"].replace('"#_c"', '"#_boundary"')
    assert "ends at a node that the archive does not define" in refusal(write(files))


def test_truncated_member_is_named(write, refusal):
    files = feeder_files()
    files["EQ.xml"] = files["EQ.xml"][:-200]
    assert refusal(write(files)).startswith("EQ.xml: not valid XML")


def test_archive_without_cim(write, refusal):
    assert "holds no CIM files" in refusal(write({"readme.txt": "grid"}))


def test_nesting_limit(write, refusal):
    path = write({"outer.zip": zipped({"inner.zip": zipped(feeder_files())})})
    assert "nested deeper than the limit of 2" in refusal(path)
