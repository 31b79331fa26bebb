"""Stand-ins for RETURNN's dim tags, under the names and signatures of every era."""

import itertools
import operator
from typing import Any, Dict, Optional, Tuple

from .unavailable import Unavailable, cause_here

_OPERATIONS = {
    "add": ("+", operator.add),
    "sub": ("-", operator.sub),
    "mul": ("*", operator.mul),
    "floordiv": ("//", operator.floordiv),
    "truediv": ("/", operator.floordiv),
    "ceildiv": ("/", lambda dividend, divisor: -(-dividend // divisor)),
}
_serials = itertools.count()
# The same sum is the same tag, however often a config writes it.
_derived: Dict[Tuple[str, int, int], "Dim"] = {}
_constants: Dict[int, "Dim"] = {}


class DimTypes:
    Unspecified = None
    Batch = "batch"
    Spatial = Time = "spatial"
    Feature = "feature"


class Data:
    """A tensor's template. In a net it stands for the dict of its options."""

    def __init__(
        self, name: Any = None, dims: Any = None, dtype: Any = None, **options: Any
    ) -> None:
        has_tags = dims is not None and all(isinstance(dim, Dim) for dim in dims)
        given = {"dim_tags" if has_tags else "shape": dims, "dtype": dtype}
        self.options = {key: value for key, value in given.items() if value is not None}
        self.options.update(options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in self.options:
            return self.options[name]
        return Unavailable(cause_here("Data.%s, which only RETURNN works out" % name))


class Dim:
    Types = DimTypes

    def __init__(self, *positional: Any, **options: Any) -> None:
        # The kind came first in DimensionTag; the size does in Dim.
        is_old = len(positional) > 1 or (positional and isinstance(positional[0], str))
        options.update(
            zip(("kind", "description", "dimension") if is_old else ("dimension",), positional)
        )
        size = options.get("dimension")
        self.kind: Optional[str] = options.get("kind")
        self.description = self.name = (
            options.get("description") or options.get("name") or "unnamed"
        )
        self.dimension = self.size = None if isinstance(size, Data) else size
        self.match_priority: int = options.get("match_priority") or 0
        self.derivation: Optional[Tuple[str, "Dim", "Dim"]] = None
        self.same_as: Optional["Dim"] = None
        self.serial = next(_serials)

    def base(self) -> "Dim":
        return self.same_as.base() if self.same_as else self

    def copy(
        self,
        same_as_self: bool = True,
        description: Any = None,
        kind: Any = None,
        match_priority: Any = None,
    ) -> "Dim":
        priority = self.match_priority if match_priority is None else match_priority
        copy = Dim(kind or self.kind, description or self.name, self.size, match_priority=priority)
        copy.same_as = self if same_as_self else None
        return copy

    def declare_same_as(self, other: "Dim") -> None:
        if self != other:
            self.base().same_as = other.base()

    def is_batch_dim(self) -> bool:
        return self.kind == "batch"

    def is_feature_dim(self) -> bool:
        return self.kind == "feature"

    def is_spatial_dim(self) -> bool:
        return self.kind == "spatial"

    def is_dynamic(self) -> bool:
        return self.size is None and not self.is_batch_dim()

    def is_static(self) -> bool:
        return self.size is not None

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, Dim) and self.base() is other.base()

    def __hash__(self) -> int:
        return self.base().serial

    def __deepcopy__(self, memo: Any = None) -> "Dim":
        return self

    __copy__ = __deepcopy__

    def __neg__(self) -> "Dim":
        return _derive("mul", -1, self)

    def __repr__(self) -> str:
        return "Dim{%r}" % self.name


def _as_dim(value: Any) -> Dim:
    if isinstance(value, Dim):
        return value
    size = operator.index(value)
    return _constants.setdefault(size, Dim(size, name="unnamed_dim_%d" % size))


def _derive(operation: str, left: Any, right: Any) -> Dim:
    left, right = _as_dim(left), _as_dim(right)
    neutral = _as_dim(0 if operation in ("add", "sub") else 1)
    if right is neutral:
        return left
    if left is neutral and operation in ("add", "mul"):
        return right
    if operation == "mul" and left is _as_dim(-1):
        return _derive("sub", 0, right)
    if operation == "add" and right.derivation and right.derivation[:2] == ("sub", _as_dim(0)):
        return _derive("sub", left, right.derivation[2])
    key = (operation, left.serial, right.serial)
    if key not in _derived:
        symbol, compute = _OPERATIONS[operation]
        size = None if left.size is None or right.size is None else compute(left.size, right.size)
        kinds = {left.kind, right.kind}
        kind = "feature" if "feature" in kinds and "batch" not in kinds else "spatial"
        _derived[key] = Dim(kind, _term(left) + symbol + _term(right), size)
        _derived[key].derivation = (operation, left, right)
    return _derived[key]


def _term(dim: Dim) -> str:
    if _constants.get(dim.size) is dim:
        return str(dim.size)
    return "(%s)" % dim.name if set(dim.name) & set("+-/ ") else dim.name


for _operation, _methods in {
    "add": ["__add__"],
    "sub": ["__sub__", "sub_left", "sub_right"],
    "mul": ["__mul__"],
    "floordiv": ["__floordiv__"],
    "truediv": ["__truediv__", "div_left", "div_right"],
    "ceildiv": ["ceildiv_left", "ceildiv_right"],
}.items():
    for _method in _methods:
        setattr(Dim, _method, lambda self, other, name=_operation: _derive(name, self, other))
for _operation in ("add", "mul"):
    setattr(
        Dim, "__r%s__" % _operation, lambda self, other, name=_operation: _derive(name, other, self)
    )

batch_dim = Dim("batch", "batch")
single_step_dim = Dim("spatial", "single_step", 1)


def FeatureDim(description: str, dimension: Optional[int], **options: Any) -> Dim:
    return Dim("feature", description, dimension, **options)


def SpatialDim(description: str, dimension: Optional[int] = None, **options: Any) -> Dim:
    return Dim("spatial", description, dimension, **options)


class ImplicitDim:
    """In `out_shape`, a dim that is not an axis."""

    def __init__(self, tag: Dim) -> None:
        self.tag = tag


class OptionalDim(ImplicitDim):
    """In `out_shape`, a dim that may be an axis or not."""
