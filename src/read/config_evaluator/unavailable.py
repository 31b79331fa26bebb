"""Values that cannot be had here. They flow through the config, and matter only in the net."""

import re
import sys
from typing import Any, Dict, List, NamedTuple, Optional, Tuple

# A file, a line and perhaps a column.
Place = Tuple[Any, ...]

# The paths of the config and of the modules that it imports from beside it.
user_files: Dict[str, Any] = {}


class Cause(NamedTuple):
    text: str
    place: Optional[Place]
    hint: Optional[str] = None


class CannotBeHad(BaseException):
    """Not an Exception: a config's own handler would go on with a value that RETURNN never sees."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause.text)
        self.cause = cause


def user_places(frame: Any = None) -> List[Place]:
    """The user's lines on the stack, innermost first."""
    places = []
    frame = frame or sys._getframe()
    while frame:
        if frame.f_code.co_filename in user_files:
            places.append((frame.f_code.co_filename, frame.f_lineno))
        frame = frame.f_back
    return places


def cause_here(text: str, hint: Optional[str] = None) -> Cause:
    return Cause(text, next(iter(user_places()), None), hint)


# Formatting must give a real string, so that string carries the cause's number.
_marked_causes: List[Cause] = []
_MARK = re.compile(r"<unavailable:(\d+):>", re.IGNORECASE)


def mark(cause: Cause) -> str:
    _marked_causes.append(cause)
    return "<unavailable:%d:>" % (len(_marked_causes) - 1)


def cause_in(value: Any) -> Optional[Cause]:
    """Why the value, or a part of the string, is unknown."""
    if isinstance(value, Unavailable):
        return value._cause
    found = _MARK.search(value) if isinstance(value, str) else None
    return _marked_causes[int(found.group(1))] if found else None


# Containers that missing code was given and may have changed, by id.
handed_out: Dict[int, Tuple[Any, Cause]] = {}


def spoil(container: Any, cause: Cause) -> None:
    """Puts the cause inside, where it survives copying."""
    if isinstance(container, dict):
        container[mark(cause)] = Unavailable(cause)
    elif isinstance(container, list):
        container.append(Unavailable(cause))
    elif isinstance(container, set):
        container.add(mark(cause))


def _hand_out(argument: Any, cause: Cause) -> None:
    if not isinstance(argument, (dict, list)):
        return
    handed_out[id(argument)] = (argument, cause)
    values = list(argument.values()) if isinstance(argument, dict) else []
    if any(isinstance(value, dict) and "class" in value for value in values):
        spoil(argument, cause)


class Unavailable:
    """Whatever is computed from it is unavailable too; deciding on it raises CannotBeHad."""

    latest: Optional[Cause] = None

    def __init__(self, cause: Cause, imported_name: Optional[str] = None, is_library: bool = False):
        vars(self).update(_cause=cause, _imported_name=imported_name, _is_library=is_library)
        Unavailable.latest = cause

    def __getattr__(self, name: str) -> Any:
        if name == "__all__":
            return []
        if name.startswith("__") and name != "__version__":
            raise AttributeError(name)
        dotted = self._imported_name and self._imported_name + "." + name
        return Unavailable(self._cause, dotted, self._is_library)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        cause = self._cause
        if self._is_library:
            cause = cause_here("the result of %s(), which is not run here" % self._imported_name)
        # Of the libraries' functions, only the likes of deep_update_dict_values change an argument.
        if not self._is_library or "update" in self._imported_name:
            for argument in arguments + tuple(keywords.values()):
                _hand_out(argument, cause)
        return Unavailable(cause)

    def __mro_entries__(self, bases: Any) -> Tuple[type]:
        """Lets a config derive a class from it."""
        members = {
            "__init__": lambda instance, *arguments, **keywords: None,
            "__getattr__": lambda instance, name: getattr(self, name),
        }
        return (type("UnavailableBase", (), members),)

    def _derive(self, *_: Any) -> "Unavailable":
        return Unavailable(self._cause)

    def _refuse(self, *_: Any) -> Any:
        raise CannotBeHad(self._cause)

    def _ignore(self, *_: Any) -> None:
        pass

    def _as_text(self, *_: Any) -> str:
        return mark(self._cause)

    def _itself(self, *_: Any) -> "Unavailable":
        return self

    __hash__ = object.__hash__


_BINARY = "add sub mul truediv floordiv mod pow matmul and or xor lshift rshift".split()
for _method, _names in [
    (Unavailable._derive, _BINARY + ["r" + name for name in _BINARY]),
    (Unavailable._derive, "getitem neg pos abs invert round eq ne lt le gt ge enter".split()),
    (Unavailable._refuse, "bool int float index len iter next contains instancecheck".split()),
    (Unavailable._ignore, "setitem delitem setattr exit".split()),
    (Unavailable._as_text, "str repr format fspath".split()),
    (Unavailable._itself, ["copy", "deepcopy"]),
]:
    for _name in _names:
        setattr(Unavailable, "__%s__" % _name, _method)


def passing_on(function: Any) -> Any:
    """Makes a function give an unavailable result for an unavailable argument."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        cause = next(filter(None, map(cause_in, arguments)), None)
        return Unavailable(cause) if cause else function(*arguments, **keywords)

    return call
