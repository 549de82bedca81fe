"""The reason for each swap, a saving that is not worth it, and the user's own proposal."""

import numpy as np
import pandas as pd
import pytest

import qubo_pp
from qubo_pp.errors import RuleConflictError
from qubo_pp.report.findings import most_of_the_saving
from tests import truth
from tests.planning import solved
from tests.small_grids import three_feeders, with_open


def test_a_swap_says_what_it_saves_over_the_period_and_what_it_moves():
    net = three_feeders()
    net.load["customers"] = [10, 200, 3, 4, 5]
    scaling = pd.DataFrame(np.outer([0.4, 1.0, 1.3], np.ones(5)))
    result = qubo_pp.review(net, [1, 6], profiles={"load.scaling": scaling}, min_vm_pu=1.001)
    [swap], states = result.swaps, (net, with_open(net, (1, 6)))
    before, after = (sum(truth.loss_kw(solved(s, {"load": f})) for f in scaling[0]) for s in states)
    assert swap.saving_kwh == pytest.approx(before - after, rel=1e-4)
    assert (swap.close.index, swap.open.index) == (5, 1)
    assert (swap.moved_load_mw, swap.moved_customers) == (pytest.approx(2.2 * 0.9), 200)
    assert (swap.from_feeder.index, swap.to_feeder.index) == (0, 2)
    broken = [{each.index for each in check.violations} for check in (result.before, result.after)]
    assert {each.index for each in swap.cures} == broken[0] - broken[1] != set()


def test_the_flag_that_is_named_keeps_nine_tenths_of_the_saving(grid):
    result = qubo_pp.reconfigure(grid("case33bw"), prove=False, price_per_mwh=90, loss_hours=3000)
    saving_kw = result.ac_loss_before_kw - result.ac_loss_after_kw
    assert sum(swap.saving_kw for swap in result.swaps) == pytest.approx(saving_kw, rel=1e-5)
    assert result.yearly_saving.saving_money == pytest.approx(saving_kw * 3 * 90)
    assert "`max_changes` 6" in most_of_the_saving(result, result.switching_order)
    capped = qubo_pp.reconfigure(grid("case33bw"), prove=False, max_changes=6)
    assert result.ac_loss_before_kw - capped.ac_loss_after_kw >= 0.9 * saving_kw
    assert not result.is_marginal


@pytest.mark.parametrize(("shorter_km", "changes"), [(0.05, 2), (1e-5, 0)])
def test_a_slight_saving_gets_a_warning_and_one_within_the_accuracy_no_switching(
    shorter_km, changes
):
    net = three_feeders()
    net.load["p_mw"], net.load["q_mvar"], net.line["c_nf_per_km"] = [0, 2, 0, 0, 0], 0.0, 0.0
    net.line["length_km"] = [4, 4, 4, 2, 9, 2 - shorter_km, 9]
    result = qubo_pp.reconfigure(net)
    assert (result.changes, result.is_marginal) == (changes, bool(changes))
    assert ("hardly worth switching" in " ".join(result.warnings)) == bool(changes)
    assert result.proven_optimal


def test_a_proposal_is_reported_like_an_answer_and_claims_nothing(tmp_path):
    net = three_feeders()
    result = qubo_pp.review(net, [0, 5])
    result.write_report(tmp_path / "page.html")
    result.apply(net)
    assert result.ac_loss_after_kw == pytest.approx(truth.loss_kw(truth.run(net)))
    assert (result.status, result.found_by, result.certificate) == ("proposed", "proposal", None)
    assert "Your proposal" in (tmp_path / "page.html").read_text()
    harmful = qubo_pp.review(three_feeders(), [2, 4], min_vm_pu=1.0)
    assert "does harm that today's state does not" in " ".join(harmful.warnings)
    assert not any(each.is_incurable for each in harmful.after.violations)
    with pytest.raises(RuleConflictError, match="not a radial grid"):
        qubo_pp.review(net, [0])
