import io
import sys

import pytest
from matplotlib import pyplot

from qubo_pp.errors import MissingExtraError


@pytest.fixture(autouse=True)
def headless():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_the_figure_shows_both_states_and_belongs_to_pyplot(case33):
    figure = case33.plot()
    before, after, _, profile = figure.axes
    assert "202.677" in before.get_title()
    assert "139.551" in after.get_title()
    [opened] = [line for line in after.lines if line.get_label() == "Opened"]
    assert len(opened.get_xdata()) == 4
    assert len(profile.collections[0].get_segments()) == 32
    assert pyplot.fignum_exists(figure.number)


def test_names_are_not_read_as_mathtext(ring, solve):
    net = ring(load_mw=4.0)
    net.name = r"$\nope{$"
    figure, image = solve(net).plot(), io.BytesIO()
    figure.savefig(image, format="png", dpi=40)
    assert figure.get_suptitle() == net.name
    assert "no AC solution" in figure.axes[0].get_title()
    assert image.getvalue().startswith(b"\x89PNG")


def test_the_missing_extra_is_named(case33, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(MissingExtraError, match="'plot'"):
        case33.plot()
