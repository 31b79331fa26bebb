"""Lists the files that a config imports or opens, so that the command does not write over one."""

import os
import sys
from typing import Any, Set, Tuple


def watch() -> Set[str]:
    """Returns a set that grows with each file opened from now on, by whatever means."""
    opened: Set[str] = set()

    def note(event: str, arguments: Tuple[Any, ...]) -> None:
        if event == "open" and isinstance(arguments[0], (str, bytes, os.PathLike)):
            is_read = arguments[2] & (os.O_WRONLY | os.O_RDWR) != os.O_WRONLY
            path = os.fsdecode(arguments[0])
            if is_read and os.path.isfile(path):
                opened.add(os.path.join(os.getcwd(), path))

    sys.addaudithook(note)
    return opened
