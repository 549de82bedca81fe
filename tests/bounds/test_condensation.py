import numpy as np

import qubo_pp
from qubo_pp.bounds import condensation, hull


def test_an_infeasible_node_is_closed_although_its_condensed_proof_fails(monkeypatch, grid):
    expanded, certified, bounds_kw = condensation._Condensed._expanded, hull.Hull.certified, []

    def spoilt(self, found, costs):
        whole = expanded(self, found, costs)
        return whole._replace(multipliers=whole.multipliers * (whole.status != "infeasible"))

    def recorded(self, request, estimate):
        relaxation = certified(self, request, estimate)
        bounds_kw.extend([relaxation.bound_kw] * (estimate.status == "infeasible"))
        return relaxation

    monkeypatch.setattr(condensation._Condensed, "_expanded", spoilt)
    monkeypatch.setattr(hull.Hull, "certified", recorded)
    result = qubo_pp.reconfigure(grid("case33bw"), min_vm_pu=0.94, prove=True)
    assert result.certificate.is_optimal
    assert set(bounds_kw) == {np.inf}
