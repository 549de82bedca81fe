"""What the code in a .m file may do, and what it may not."""

import numpy as np
import pytest

from qubo_pp.files.faults import ContentError
from qubo_pp.grid.formats.matpower.script import parse_case

CASE = """function mpc = feeder(scale)
mpc.baseMVA = 10;
mpc.bus = [1 3 0 0; 2 1 500 200];
mpc.gen = [1 800];
mpc.branch = [1 2 4 2];
"""


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1 -2, 3 - 1 ... more\n 12/sqrt(4)]", [[1, -2, 2, 6]]),
        ("[1 - 2 -3 2 * (1 + 1) 2.^2]", [[-1, -3, 4, 4]]),
        ("[2^3^2, -2^2, 2^-1, 1/2*4, 1e3, .5, 1.]", [[64, -4, 0.5, 2, 1000, 0.5, 1]]),
        ("[(1:2)' ones(2, 1); 5:-2:3]", [[1, 1], [2, 1], [5, 3]]),
        ("mpc.bus(end, [PD QD]) ./ [5 2]", [[100, 100]]),
        ("mpc.bus(mpc.bus(:, BUS_TYPE) == REF, 1:end-2)", [[1, 3]]),
        ("[size(mpc.bus, 1) length(mpc.bus) find(mpc.bus(:, 3) > 0)]", [[2, 4, 2]]),
        (
            "[sum(mpc.bus); max([1 5 2]) min([1; 5]) floor(2.5) isempty([])]",
            [[3, 4, 500, 200], [5, 1, 2, 1]],
        ),
        ("[1 2 % 3\n%{\n4 5\n%}\n6 -Inf]", [[1, 2], [6, -np.inf]]),
    ],
)
def test_arithmetic_is_matlabs(text, value):
    assert parse_case(f"{CASE}mpc.x = {text};")["x"].tolist() == value


def test_names():
    assert parse_case(CASE + "mpc.x = {'50% ''A'''; 'B;'};")["x"] == ["50% 'A'", "B;"]


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, 3:4) = mpc.bus(:, 3:4) ./ 1000;",
        "mpc.bus(:,3) = 1e-3 * mpc.bus(:,3); mpc.bus(:,4) = mpc.bus(:,3) * 0.4;",
        "kw = mpc.bus; kw(2, [3; 4]) = [0.5; 0.2]; mpc.bus = kw;",
        "[n, ~] = size(mpc.bus);\nfor i = 1:n\n mpc.bus(i, 3:4) = mpc.bus(i, 3:4) / 1e3;\nend",
        "if nargin < 1, scale = 1e-3; end, mpc.bus(:, [PD QD]) = scale * mpc.bus(:, [PD QD]);",
        "if 0\n mpc = other(mpc);\nelseif 1\n mpc.bus(2, 3:4) = [.5 .2];\nelse\n clear\nend",
        "mpc.bus(2, :) = []; mpc.bus(end + 1, :) = [2 1 0.5 0.2];",
        "[~, ~, ~, ~, ~, ~, P, Q] = idx_bus; mpc.bus(:, [P Q]) = mpc.bus(:, [P Q]) / 1e3;",
    ],
)
def test_conversions(code):
    assert parse_case(CASE + code)["bus"] == pytest.approx(
        np.array([[1, 3, 0, 0], [2, 1, 0.5, 0.2]])
    )


@pytest.mark.parametrize(
    "code",
    [
        "mpc.gencost = [2 0 0; 1 2];",
        "mpc.gencost = costs(mpc); mpc.gencost(:, 5) = 0;",
        "mpc.bus_name{2} = 'farm'; mpc.notes.author = getenv('USER');",
        "clc; close all; disp('mpc.bus = 0'); fprintf('%d\\n', 3); results = runpf(mpc);",
        "total = mean(mpc.bus(:, 3)); while total > 1, total = total / 2; end",
        "copy = mpc; copy.bus(:, 3) = 0;",
        "k = rand(); k = 1; mpc.baseMVA = k * 10;",
        "function mpc = helper(mpc)\nmpc.bus = [];",
        "end\nfunction helper\nmpc.bus = [];\nend",
        "return\nmpc.bus = [];",
    ],
)
def test_code_without_effect_is_skipped(code):
    fields, plain = parse_case(CASE + code), parse_case(CASE)
    assert {name: fields[name].tolist() for name in plain} == {
        name: value.tolist() for name, value in plain.items()
    }


@pytest.mark.parametrize(
    "code",
    [
        "mpc = scale_load(2, mpc);",
        "mpc.baseMVA = input('base');",
        "k = rand();\nmpc.gen(:, 2) = k;",
        "mpc.bus(:, 3) = scale * mpc.bus(:, 3);",
        "mpc.bus(:, 3) *= 2;",
        "mpc.('bus') = 1;",
        "mpc.branch = mpc.branch / [1 2 3 4];",
        "mpc.baseMVA = sqrt(-1);",
        "mpc.bus = zeros(1e5, 1e5);",
        "[mpc.bus, x] = deal(1, 2);",
        "if exist('x'), mpc.baseMVA = 1; end",
        "if exist('x'), return; end\nmpc.baseMVA = 1;",
        "while 1, mpc.baseMVA = 1; end",
        "for i = 1:2, mpc.baseMVA = i; break; end",
        "for i = 1:1e6, mpc.baseMVA = i; end",
        "try mpc.baseMVA = 1; end",
        "eval('mpc.baseMVA = 1');",
        "load winter.mat",
        "apply_winter_loads",
        "mpc.dcline = links();",
        "halve();\nfunction halve\nmpc.baseMVA = 5;\nend\nend",
    ],
)
def test_code_that_can_change_the_grid_is_refused_with_its_line(code):
    with pytest.raises(ContentError, match=r"^line 6: .* not understood"):
        parse_case(CASE + code)


@pytest.mark.parametrize(
    "source",
    [
        CASE.replace("mpc", "grid"),
        CASE.replace("function mpc = feeder(scale)", "clear all; clc").replace("mpc", "s"),
        CASE.replace("mpc =", "[baseMVA, bus, gen, branch] =").replace("mpc.", ""),
        CASE.replace("function mpc", "function out") + "out = mpc;",
    ],
    ids=["function", "script", "version 1", "copy"],
)
def test_the_case_may_have_any_name(source):
    assert parse_case(source)["branch"].tolist() == [[1, 2, 4, 2]]
