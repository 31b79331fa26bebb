"""Runs a script, and ends it as soon as the command that started it is gone."""

import os
import runpy
import select
import signal
import sys
import threading

_PR_SET_PDEATHSIG = 1


def _end_with_parent() -> None:
    """Works even while the script holds the interpreter's lock, but only on Linux."""
    try:
        import ctypes

        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    except (ImportError, OSError, AttributeError):
        pass


def _end_with_reader(output: int) -> None:
    """Works even where a wrapper script stands between the command and this Python."""
    poller = select.poll()
    poller.register(output, select.POLLHUP)
    if not poller.poll()[0][1] & select.POLLNVAL:
        os._exit(1)


def main() -> None:
    if sys.platform == "linux":
        _end_with_parent()
    # On Windows, which has no poll, Node ends its children itself.
    if hasattr(select, "poll"):
        threading.Thread(target=_end_with_reader, args=(os.dup(1),), daemon=True).start()
    del sys.argv[0]
    sys.path[0] = os.path.dirname(sys.argv[0])
    runpy.run_path(sys.argv[0], run_name="__main__")


if __name__ == "__main__":
    main()
