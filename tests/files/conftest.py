import pytest

from qubo_pp import load_net


@pytest.fixture(scope="session")
def simbench_rural():
    """Shared, because SimBench takes seconds to build a grid. Tests that change it take a copy."""
    pytest.importorskip("simbench")
    return load_net("1-MV-rural--0-sw")
