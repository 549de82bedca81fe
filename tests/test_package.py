"""The package reads as one: a name means one thing, and every result spells its verdicts alike."""

import ast
from collections import defaultdict
from pathlib import Path

import qubo_pp
from tests.small_grids import three_feeders


def test_no_class_name_means_two_things():
    places = defaultdict(list)
    for file in Path(qubo_pp.__file__).parent.rglob("*.py"):
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                places[node.name].append(file.name)
    assert {name: files for name, files in places.items() if files[1:]} == {}


def test_every_result_has_the_same_verdicts_and_a_notebook_view():
    net = three_feeders()
    net.name = net.line.loc[5, "name"] = "<script>"
    result = qubo_pp.reconfigure(net, n_minus_1=1)
    studies = [
        qubo_pp.restore(net, [0]),
        qubo_pp.contingencies(net),
        qubo_pp.hosting_capacity(net, [2], max_vm_pu=1.05),
    ]
    table = qubo_pp.compare(net, encoders=["mesh"], samplers=["tree"], seeds=1, seconds_per_seed=0)
    for each in (result, result.certificate, result.n_minus_1, *studies, table):
        assert each.proven_optimal is True
    update, qubo = qubo_pp.Reconfigurer(net).solve(net), qubo_pp.build_qubo(net)
    for each in (result, *studies, table, update, qubo, qubo_pp.validate(net)):
        assert all(isinstance(text, str) for text in (*each.warnings, *each.notes))
        assert "</div>" in (html := each._repr_html_())
        assert "<script>" not in html
    for each in (result, *studies):
        assert each.to_dict()["qubo_pp_version"] == qubo_pp.__version__
