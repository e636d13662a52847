"""Child processes that run one of our modules, and never outlive their parent."""

import os
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_THREAD_VARIABLES = "OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"


@contextmanager
def child(
    module: str, *arguments: object, threads: int, imports: dict[str, str], **streams: Any
) -> Iterator[Any]:
    """Run `module`, which calls `follow_parent`. It is killed when this context ends.

    It gets a session of its own, so that Ctrl-C reaches the parent alone. `imports` is from
    `user_code.for_children`.
    """
    settings = {name: str(threads) for name in _THREAD_VARIABLES}
    settings["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", module, *map(str, arguments)],
        stdin=subprocess.PIPE,
        env=os.environ | settings | imports,
        start_new_session=True,
        **streams,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def follow_parent() -> None:
    """End this process when its parent ends, even by a kill: the pipe between them then closes."""

    def watch() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
