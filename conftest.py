"""Settings that have to be made before NumPy is imported, for the tests and the plugins' tests."""

import gc
import os
import pickle
import sys
from functools import wraps

import pytest

# The test workers already use every core, and idle BLAS threads would spin on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")
gc.set_threshold(200_000)


def pytest_collection_finish():
    """The libraries' millions of objects live on, so the collector need not walk them again."""
    gc.freeze()


@pytest.fixture(scope="session", autouse=True)
def _pandapower_builds_once():
    """It takes up to half a second to make an empty net or case33bw, and most tests want one."""
    import pandapower.networks

    def built_once(build):
        stored = pickle.dumps(build())

        @wraps(build)
        def copy(add_stdtypes=True, **settings):
            net = pickle.loads(stored)
            net.update(settings)
            return net

        return copy

    builders = pandapower.create_empty_network, pandapower.networks.case33bw
    modules = [module for name, module in sys.modules.items() if name.startswith("pandapower")]
    with pytest.MonkeyPatch.context() as patch:
        for build, copy in zip(builders, list(map(built_once, builders)), strict=True):
            for module in modules:
                if vars(module).get(build.__name__) is build:
                    patch.setattr(module, build.__name__, copy)
        yield
