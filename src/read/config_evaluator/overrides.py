"""`++KEY VALUE` as rnn.py applies it: once before the config runs, and once after."""

import ast
from typing import Any, Dict, List, Optional, Tuple

from .libraries import Config
from .unavailable import Place, user_places

_TRUTHS = {"true": True, "yes": True, "on": True, "1": True}
_TRUTHS.update({"false": False, "no": False, "off": False, "0": False})


class OverridableConfig(Config):
    """While the config runs, an override is text, and a variable of its name hides it."""

    def __init__(self, namespace: Dict[str, Any], load_file: Any, given: Dict[str, str]) -> None:
        super().__init__(namespace, load_file)
        self.given = given
        self.dict = {key: _items(text) for key, text in given.items()}
        # What the config asked for while an override could answer: the value taken, and where.
        self.asked: Dict[str, Tuple[Any, Optional[Place]]] = {}
        vars(self)["has"] = self._has

    def ask(self, key: str, default: Any) -> None:
        place = next(iter(user_places()), None)
        if key not in self.asked or self.asked[key][0] is None:
            self.asked[key] = (self.given.get(key, default), place)

    def _is_given(self, key: str, default: Any) -> bool:
        if key in self.typed_dict:
            return False
        self.ask(key, default)
        return key in self.given

    def _has(self, key: str) -> Any:
        return self._is_given(key, None) or key in self.typed_dict

    def _converted(self, convert: Any, key: str, default: Any, index: Any) -> Any:
        if not self._is_given(key, default):
            return super()._converted(convert, key, default, index)
        if convert not in (int, float, bool):
            return convert(self.dict[key] if index is None else self.dict[key][index])
        text = self.dict[key][index or 0]
        try:
            return _TRUTHS[text.lower()] if convert is bool else convert(text)
        except (KeyError, ValueError):
            raise ValueError(f"--set {key}={text} is no {convert.__name__}") from None

    def opt_typed_value(self, key: str, default: Any = None, index: Any = None, **_: Any) -> Any:
        return self.given[key] if self._is_given(key, default) else self.typed_value(key, default)

    def bool_or_other(self, key: str, default: Any = None, index: Any = 0, **_: Any) -> Any:
        if not self._is_given(key, default):
            return self.typed_value(key, default)
        return _TRUTHS.get(self.given[key].lower(), self.given[key])

    def list(self, key: str, default: Any = None) -> Any:
        return self.dict[key] if self._is_given(key, default) else super().list(key, default)

    def replace_variables(self) -> None:
        """A variable that holds text gets the text, and any other its value as Python."""
        for key, text in self.given.items():
            if key in self.typed_dict:
                is_text = isinstance(self.typed_dict[key], str)
                self.typed_dict[key] = text if is_text else _evaluated(text)

    def note_variables_of(self, get_network: Any) -> None:
        """It runs after the variables were replaced, so overrides reach what it reads."""
        for name in getattr(getattr(get_network, "__code__", None), "co_names", ()):
            if name in self.typed_dict and (name == "task" or name in self.given):
                self.ask(name, self.typed_dict[name])

    def add_other_keys(self) -> None:
        """RETURNN converts these where it reads them. Here they become variables, once."""
        for key, text in self.given.items():
            self.typed_dict.setdefault(key, _literal(text))


def _items(text: str) -> List[str]:
    return text.split(",") if text.find(",") > 0 else [text]


def _evaluated(text: str) -> Any:
    try:
        return eval(text, {})
    except Exception:
        return text


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text
