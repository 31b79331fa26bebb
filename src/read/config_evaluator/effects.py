"""Keeps a config from starting processes and writing files. It guards against accidents only."""

import builtins
import importlib
import io
import json
import os
import sys
from typing import Any, Dict, List, Set

from .unavailable import (
    CannotBeHad,
    Unavailable,
    cause_here,
    cause_in,
    passing_on,
    user_files,
    user_places,
)

_PROCESS_FUNCTIONS = {
    "subprocess": "run call check_call check_output getoutput getstatusoutput".split(),
    "os": ["system", "popen"],
    "_posixsubprocess": ["fork_exec"],
}
_WRITING_FUNCTIONS = {
    "os": "mkdir makedirs remove unlink rmdir rename replace symlink link chmod mkfifo mknod".split(),
    "shutil": "copy copy2 copyfile copytree move rmtree".split(),
}
# For the ways around the functions above, such as pathlib and Popen.
_REFUSED_EVENTS = frozenset(
    """subprocess.Popen os.system os.exec os.fork os.forkpty os.posix_spawn os.spawn os.startfile
    os.kill os.killpg os.mkdir os.remove os.rmdir os.rename os.symlink os.link os.chmod os.chown
    os.truncate os.utime os.setxattr os.removexattr sqlite3.connect socket.connect socket.bind
    socket.sendto socket.sendmsg socket.getaddrinfo socket.gethostbyname""".split()
)
_WRITE_FLAGS = os.O_WRONLY | os.O_RDWR | os.O_CREAT | os.O_TRUNC | os.O_APPEND
_PUT_IT_IN = "Write the value into the config."

files_read: List[str] = []
_files_not_written: Set[str] = set()
_config_folder = ""


def is_handled(*error_names: str) -> bool:
    """Whether the config stands inside a `try` of its own that catches such an error."""
    return any(user_files[file].handles(line, error_names) for file, line in user_places())


def open_file(file: Any, mode: str = "r", *arguments: Any, **keywords: Any) -> Any:
    """A config's `open`. Writing goes nowhere, and a missing file is unavailable."""
    if isinstance(file, int):
        return builtins.open(file, mode, *arguments, **keywords)
    path = os.fsdecode(file)
    if cause_in(path):
        return Unavailable(cause_in(path))
    if set(mode) & set("wax+"):
        _files_not_written.add(os.path.abspath(path))
        return io.BytesIO() if "b" in mode else io.StringIO()
    if os.path.abspath(path) in _files_not_written:
        return Unavailable(cause_here("the file %r, which is not written here" % path, _PUT_IT_IN))
    beside_config = os.path.join(_config_folder, path)
    found = beside_config if not os.path.exists(path) and os.path.exists(beside_config) else path
    try:
        opened = builtins.open(found, mode, *arguments, **keywords)
    except OSError as error:
        if is_handled("OSError", "IOError", type(error).__name__):
            raise
        text = "the file %r, which cannot be read (%s)" % (path, error.strerror)
        return Unavailable(
            cause_here(text, "Put the file there, or write the value into the config.")
        )
    files_read.append(found)
    return opened


def _instead_of_process(name: str) -> Any:
    def start(args: Any = None, *_: Any, **keywords: Any) -> Any:
        words = [str(word) for word in args] if isinstance(args, (list, tuple)) else [str(args)]
        if name == "check_output" and len(words) == 2 and words[0] == "cf":
            # The cluster's cache manager answers with the path of a copy; the original does as well.
            is_text = any(map(keywords.get, ["text", "encoding", "universal_newlines"]))
            return words[1] if is_text else os.fsencode(words[1])
        text = "the command %r, but no process is started here" % " ".join(words)
        return Unavailable(cause_in(words[0]) or cause_here(text, _PUT_IT_IN))

    return start


def _instead_of_writing(name: str) -> Any:
    return lambda *_, **__: Unavailable(cause_here("%s(), but no file is written here" % name))


def _audit(event: str, arguments: Any) -> None:
    if event in _REFUSED_EVENTS:
        text = "%s, but no process is started, file written or connection made here" % event
        raise CannotBeHad(cause_here(text, _PUT_IT_IN))
    if event == "open" and arguments[2] & _WRITE_FLAGS:
        if not isinstance(arguments[0], int) and arguments[0] != os.devnull:
            _files_not_written.add(os.path.abspath(os.fsdecode(arguments[0])))
            raise CannotBeHad(cause_here("writing %r, but no file is written here" % arguments[0]))


def _replace(functions: Dict[str, List[str]], substitute: Any) -> None:
    for module_name, names in functions.items():
        try:
            module = importlib.import_module(module_name)
        except ImportError:  # Not every system has every module.
            continue
        for name in names:
            setattr(module, name, substitute(name))


def prevent_effects(config_folder: str) -> None:
    global _config_folder
    _config_folder = config_folder
    _replace(_PROCESS_FUNCTIONS, _instead_of_process)
    _replace(_WRITING_FUNCTIONS, _instead_of_writing)
    json.loads = passing_on(json.loads)
    sys.addaudithook(_audit)
