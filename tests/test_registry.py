from types import SimpleNamespace

import numpy as np
import pytest

import qubo_pp
from qubo_pp.encoders import MeshEncoder
from qubo_pp.errors import OptionError, PluginError
from qubo_pp.plugins import discovery as registry
from qubo_pp.plugins.selection import choose


class Notebook:
    @qubo_pp.hookimpl
    def qubo_pp_encoders(self):
        return {"mine": MeshEncoder}

    @qubo_pp.hookimpl
    def qubo_pp_rules(self, network):
        return [qubo_pp.Rule("not 6 and 8", {network.link(6): 1, network.link(8): 1}, at_most=1)]


class Misspelt:
    @qubo_pp.hookimpl
    def qubo_pp_encoder(self):
        return {}


class Unmarked:
    def qubo_pp_samplers(self):
        return {}


class Usurper:
    @qubo_pp.hookimpl
    def qubo_pp_samplers(self):
        return {"tree": object}


class WrongArgument:
    @qubo_pp.hookimpl
    def qubo_pp_rules(self, grid):
        return []


def test_a_plugin_needs_no_packaging_and_lasts_for_one_call(grid):
    result = qubo_pp.reconfigure(grid("case33bw"), plugins=[Notebook()], encoder="mine")
    assert not {6, 8} <= set(result.open_lines)
    assert result.qubo.energy_after == pytest.approx(result.model.meshed_after_kw)
    with pytest.raises(OptionError, match="Unknown encoder 'mine'"):
        qubo_pp.reconfigure(grid("ladder"), encoder="mine")


@pytest.mark.parametrize("kind", ["power flow", "metric"])
def test_power_flows_and_metrics_are_offered_by_name(kind):
    def hook(self):
        return {"mine": dict}

    plugin = type("Mine", (), {registry.HOOK_BY_KIND[kind]: qubo_pp.hookimpl(hook)})
    assert registry.Registry([plugin]).offer(kind, "mine").factory is dict
    with pytest.raises(OptionError, match=f"Unknown {kind} 'mine'"):
        choose(registry.Registry(), kind, "mine")


@pytest.mark.parametrize(
    ("plugin", "message"),
    [
        (Misspelt, "Misspelt.*no hook qubo_pp_encoder. The nearest is qubo_pp_encoders"),
        (Unmarked, "Unmarked.*lacks the decorator"),
        (Usurper, "'tree' is offered by qubo-pp and Usurper"),
        (WrongArgument, "(?s)WrongArgument.*grid"),
        ("no_such_file.py", "no_such_file.py.*does not exist"),
    ],
)
def test_a_faulty_plugin_that_was_passed_is_an_error(plugin, message, grid):
    with pytest.raises(PluginError, match=message):
        qubo_pp.reconfigure(grid("ladder"), plugins=[plugin])


def test_faulty_installed_plugins_are_reported_and_break_nothing(grid, monkeypatch):
    loaders = {
        "a": lambda: __import__("not_there"),
        "b": Misspelt,
        "c": Usurper,
        "d": lambda: exit(1),
    }
    entries = [SimpleNamespace(name=name, load=load, dist=None) for name, load in loaders.items()]
    monkeypatch.setattr(registry, "entry_points", lambda group: entries)
    assert qubo_pp.reconfigure(grid("ladder"), max_changes=0).warnings == []
    monkeypatch.delenv(registry.NO_AUTOLOAD_VARIABLE)
    result = qubo_pp.reconfigure(grid("ladder"))
    assert result.open_lines == [5, 6, 7]
    about_plugins = [text[:8] for text in result.warnings if "hardly worth" not in text]
    assert about_plugins == [f"Plugin {name}" for name in loaders]


def test_a_loss_models_own_objective_is_not_overridden_by_the_ac_loss(grid):
    class SparesOneLine:
        def terms(self, network):
            weights_kw = 1000 * network.resistance_pu * np.where(network.link_indices == 3, 500, 1)
            return qubo_pp.LossTerms(weights_kw, network.power_mva.conj())

    result = qubo_pp.reconfigure(grid("ladder"), loss_model=SparesOneLine(), min_vm_pu=0)
    assert 3 in result.open_lines


def test_a_plugins_exception_is_put_down_to_it(grid):
    class Crashing:
        def search(self, problem, run):
            return 1 / 0

    with pytest.raises(PluginError, match=r"'Crashing' failed: ZeroDivisionError.*test_registry"):
        qubo_pp.reconfigure(grid("ladder"), sampler=Crashing())


def test_an_inexact_encoder_is_caught_by_the_cross_check(grid):
    class Inexact(MeshEncoder):
        def encode(self, component):
            encoding = super().encode(component)
            encoding.loss.add(1.0)
            return encoding

    assert "not exact" in qubo_pp.reconfigure(grid("ladder"), encoder=Inexact()).warnings[0]


def test_a_subclass_of_a_built_in_loss_model_is_ranked_by_its_own_loss(grid):
    class DearFirstFeeder(qubo_pp.losses.ConstantCurrent):
        def terms(self, network):
            terms = super().terms(network)
            terms.weights_kw[network.link(0)] *= 100
            return terms

    plain = qubo_pp.reconfigure(grid("ladder"))
    weighted = qubo_pp.reconfigure(grid("ladder"), loss_model=DearFirstFeeder())
    assert weighted.ac_loss_after_kw > plain.ac_loss_after_kw
    assert weighted.model.after_kw == pytest.approx(weighted.sampler.objective_kw)
