"""Settings that have to be made before NumPy is imported, for the tests and the plugins' tests."""

import gc
import os

# The test workers already use every core, and idle BLAS threads would spin on them.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    """The libraries' millions of objects live on, so the collector need not walk them again."""
    gc.freeze()
    gc.set_threshold(50_000)
