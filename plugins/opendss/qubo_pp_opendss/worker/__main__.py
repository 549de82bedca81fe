"""Answer pickled calls from standard input, until it closes. The working folder is scratch."""

from __future__ import annotations

import gc
import os
import pickle
import queue
import shutil
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from qubo_pp_opendss.limits import MOST_MEMORY_BYTES


def serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # OpenDSS prints
    _cap_memory()
    gc.set_threshold(100_000)  # listing a model makes many objects, and no garbage
    # OpenDSSDirect.py imports pandas if it can, which takes twice as long as all the rest.
    sys.modules["pandas"] = None  # type: ignore[assignment]
    from qubo_pp_opendss.worker.session import Session

    session, calls = Session(Path.cwd()), queue.SimpleQueue[tuple[str, Any]]()
    threading.Thread(target=_listen, args=(calls, Path.cwd()), daemon=True).start()
    while True:
        pickle.dump(session.answer(*calls.get()), replies, pickle.HIGHEST_PROTOCOL)
        replies.flush()


def _listen(calls: queue.SimpleQueue[tuple[str, Any]], scratch: Path) -> None:
    """This has its own thread, so that the worker ends with its parent even within a solution."""
    try:
        while True:
            calls.put(pickle.load(sys.stdin.buffer))
    finally:
        if scratch.name.startswith("qubo-pp-opendss-"):
            shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def _cap_memory() -> None:
    """Where the system allows it, a huge request fails before it has filled any memory."""
    with suppress(ImportError, ValueError, OSError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))


if __name__ == "__main__":
    serve()
