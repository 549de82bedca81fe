import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qubo_pp.grid.circuit.sparse_lu import Factors, Pattern


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_factors_solve_what_numpy_solves(seed):
    """Dense meshes, parallel and looped branches, phase shifts, and terminals that are held."""
    random = np.random.default_rng(seed)
    size = int(random.integers(1, 25))
    ends = random.integers(0, size, (random.integers(0, 60), 2))
    series = random.uniform(1, 9, len(ends)) - 1j * random.uniform(1, 9, len(ends))
    shift = np.exp(1j * random.uniform(-0.5, 0.5, len(ends)))
    admittance = np.array([[series, -series * shift], [-series / shift, series]]).transpose(2, 0, 1)
    shunt, is_free = np.full(size, 0.5 + 0.1j), random.random(size) < 0.8
    dense = np.diag(shunt)
    np.add.at(dense, (ends[:, :, None], ends[:, None, :]), admittance)
    currents = random.normal(size=(size, 3)) + 1j * random.normal(size=(size, 3))
    expected = np.zeros_like(currents)
    expected[is_free] = np.linalg.solve(dense[np.ix_(is_free, is_free)], currents[is_free])
    factors = Factors.of(Pattern.of(ends, size), ends, admittance.copy(), shunt, is_free)
    assert factors.solve(currents) == pytest.approx(expected)
