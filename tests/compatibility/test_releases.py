"""Each folder here pins one release. Folders are added, and never edited."""

import json
from functools import cache
from pathlib import Path

import pytest

import qubo_pp
from tests.compatibility.surface import surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/surface.json"))
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
today = cache(surface)


def pinned(release, section):
    return json.loads((release / "surface.json").read_text())[section]


@pytest.mark.parametrize("section", ["members", "flags", "keys"])
def test_nothing_is_lost(release, section):
    lost = [
        (owner, name)
        for owner, names in pinned(release, section).items()
        for name in names
        if name not in today()[section][owner]
    ]
    assert lost == []


def keeps(old, new):
    """A default that is a tuple of names may gain more at its end."""
    has_grown = (old[2] or "").startswith("('") and (new[2] or "").startswith(f"{old[2][:-1]}, ")
    return old == new or (old[:2] == new[:2] and has_grown)


def test_every_call_keeps_its_meaning(release):
    for function, old in pinned(release, "parameters").items():
        new = today()["parameters"][function]
        positional = [p for p in old if p[1].startswith("POSITIONAL")]
        assert new[: len(positional)] == positional, function
        assert [p for p in old if not any(keeps(p, each) for each in new)] == [], function
        required = [p for p in new if p[2] is None and not p[1].startswith("VAR")]
        assert [p for p in required if p not in old] == [], function


def test_a_stored_description_decodes_its_sample(release):
    decoded = qubo_pp.decode_sample(release / "ladder.variables.json", release / "sample.json")
    assert (decoded.open_lines, decoded.open_bus_switches) == ([5, 6, 7], [])
