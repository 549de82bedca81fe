"""Cases from a file, and what is said of faulty ones."""

import pandas as pd
import pytest

from qubo_pp import QuboPPError
from qubo_pp.grid.cases.planning import read_cases
from tests.planning import planned_net

CLEAN = {
    "peak": {"load": 1.3, "sgen": 0, "ext_grid.vm_pu": 1.03},
    "sun": {"load": 0.2, "sgen:PV": 2},
}


@pytest.fixture(scope="module")
def net():
    return planned_net(0)


def same(first, second):
    cells = (first.values[key].equals(second.values[key]) for key in second.values)
    return (
        first.labels == second.labels and first.values.keys() == second.values.keys() and all(cells)
    )


@pytest.mark.parametrize(
    "text",
    [
        "case,load,sgen,sgen:PV,ext_grid.vm_pu\npeak,1.3,0,,1.03\nsun,0.2,,2,\n",
        "Planning 2027\r\n\r\nName;Load;sgen;sgen:PV;ext_grid.vm_pu\r\n"
        "peak;1,3;0;;1,03\r\nsun;0,2;;2;\r\n",
    ],
)
def test_a_file_gives_the_cases_of_the_mapping(text, net, tmp_path):
    (path := tmp_path / "cases.csv").write_bytes(text.encode("utf-8-sig"))
    assert same(read_cases(path, net), read_cases(CLEAN, net))


def test_so_do_a_workbook_and_a_frame_with_remarks(net, tmp_path):
    frame = pd.DataFrame(CLEAN).T.assign(Remarks="January").reset_index(names="case")
    frame.to_excel(path := tmp_path / "cases.xlsx", index=False)
    assert same(read_cases(frame, net), read_cases(CLEAN, net))
    assert same(read_cases(path, net), read_cases(CLEAN, net))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("case,load,laod\na,1,1\n", ["row 2", "laod", "load"]),
        ("case,load\na,1\nb,-1\n", ["row 3", "negative"]),
        ("case,load\na,much\n", ["row 2", "much"]),
        ("case,load\na,1\na,2\n", ["row 3", "repeated"]),
        ("case,sgen:Hydro\na,1\n", ["row 2", "Hydro", "PV, WP"]),
        ("case,ext_grid.vm_pu\na,20\n", ["row 2", "voltage in pu"]),
        ("case,trafo.tap_pos\na,30\n", ["row 2", "position"]),
        ("case,load\n" + "".join(f"c{n},1\n" for n in range(201)), ["more than 200"]),
    ],
)
def test_a_fault_is_named_with_its_row(text, words, net, tmp_path):
    (path := tmp_path / "cases.csv").write_text(text)
    with pytest.raises(QuboPPError) as error:
        read_cases(path, net)
    assert [word for word in ["cases.csv", *words] if word not in str(error.value)] == []
