"""What configs commonly take from NumPy, for a Python that lacks it."""

import math
import operator
import struct
import types
from typing import Any, Callable, List

from .unavailable import Unavailable, cause_here, cause_in

_HINT = "Install NumPy, or name a Python that has it with --python."


def _lacking(name: str) -> Unavailable:
    return Unavailable(cause_here("%s, but NumPy is not installed" % name, _HINT), name)


def _map(function: Callable[..., Any], *operands: Any) -> Any:
    """Applies a function to nested lists, broadcasting from the last axis."""
    ranks = [_rank(operand) for operand in operands]
    if max(ranks) == 0:
        cause = next(filter(None, map(cause_in, operands)), None)
        return Unavailable(cause) if cause else function(*operands)
    rows = [list(each) if rank == max(ranks) else [each] for each, rank in zip(operands, ranks)]
    lengths = {len(row) for row in rows} - {1} or {1}
    if len(lengths) > 1:
        raise ValueError("arrays of different shapes cannot be combined")
    return [_map(function, *[row[at % len(row)] for row in rows]) for at in range(lengths.pop())]


def _rank(value: Any) -> int:
    if not isinstance(value, (list, tuple, range, Array)):
        return 0
    return 1 + (_rank(value[0]) if len(value) else 0)


def _flat(value: Any) -> List[Any]:
    return [item for row in value for item in _flat(row)] if _rank(value) else [value]


def _cast(dtype: str) -> Callable[[Any], Any]:
    if dtype == "float32":
        return lambda value: struct.unpack("f", struct.pack("f", value))[0]
    return {"float64": float, "bool": bool, "int32": int, "int64": int}[dtype]


def array(values: Any, dtype: Any = None) -> Any:
    name = getattr(dtype, "__name__", dtype) or getattr(values, "dtype", None)
    name = {"float": "float64", "int": "int64"}.get(name, name)
    if name is None:
        kinds = set(map(type, _flat(values)))
        name = "bool" if kinds == {bool} else "int64" if kinds == {int} else "float64"
    if name not in ("float32", "float64", "bool", "int32", "int64"):
        return _lacking("numpy.%s" % name)
    converted = _map(_cast(name), values)
    return Array(converted, name) if _rank(converted) else converted


def _elementwise(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*operands: Any) -> Any:
        dtypes = {each.dtype for each in operands if isinstance(each, Array)}
        result = _map(function, *operands)
        if not _rank(result):
            return result
        result = array(result)
        return (
            result.astype("float32") if dtypes == {"float32"} and result.dtype != "bool" else result
        )

    return apply


class Array:
    def __init__(self, rows: List[Any], dtype: str) -> None:
        self.rows = rows
        self.dtype = dtype

    @property
    def shape(self) -> Any:
        return (len(self),) + (self[0].shape if _rank(self) > 1 else ())

    def tolist(self) -> List[Any]:
        return _map(lambda value: value, self.rows)

    def astype(self, dtype: Any) -> Any:
        return array(self.rows, dtype)

    def sum(self) -> Any:
        return sum(_flat(self))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, (int, slice)):
            return _lacking("indexing an array by more than a number or slice")
        item = self.rows[index]
        return Array(item, self.dtype) if isinstance(item, list) else item

    def __setitem__(self, index: Any, value: Any) -> None:
        self.rows[index] = _map(lambda _, new: _cast(self.dtype)(new), self.rows[index], value)

    def __bool__(self) -> bool:
        (only,) = _flat(self)
        return bool(only)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        # Methods such as sort and fill change the array, so it is no longer known either.
        lacking = _lacking("numpy.ndarray." + name)
        self.rows[:] = _map(lambda _: lacking(), self.rows)
        return lacking


for _name in "add sub mul truediv floordiv mod pow".split():
    _apply = _elementwise(getattr(operator, _name))
    setattr(Array, "__%s__" % _name, _apply)
    setattr(Array, "__r%s__" % _name, lambda self, other, apply=_apply: apply(other, self))
for _name in "neg eq ne lt le gt ge".split():
    setattr(Array, "__%s__" % _name, _elementwise(getattr(operator, _name)))


def linspace(
    start: float, stop: float, num: int = 50, endpoint: bool = True, dtype: Any = float
) -> Any:
    step = (stop - start) / max(1, num - 1 if endpoint else num)
    values = [index * step + start for index in range(num)]
    return array(values[:-1] + [stop] if endpoint and num > 1 else values, dtype)


def arange(start: float, stop: Any = None, step: float = 1, dtype: Any = None) -> Any:
    if stop is None:
        start, stop = 0, start
    return array([start + index * step for index in range(math.ceil((stop - start) / step))], dtype)


def full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    for size in reversed(_flat(shape)):
        fill_value = [fill_value] * size
    return array(fill_value, dtype)


def _scalar_type(name: str) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        return array(value, name)

    convert.__name__ = name
    return convert


def _logarithm(function: Callable[[float], float]) -> Callable[[float], float]:
    return lambda value: function(value) if value > 0 else -math.inf if value == 0 else math.nan


def _choosing(choose: Callable[..., Any]) -> Callable[..., Any]:
    """Unlike Python's min and max, NumPy's give a float if any operand is one."""
    return lambda *values: (float if float in map(type, values) else int)(choose(*values))


def make_module() -> types.ModuleType:
    module = types.ModuleType("numpy")
    members = vars(module)
    elementwise = {name: getattr(math, name) for name in "exp sqrt sin cos tanh".split()}
    elementwise.update({name: _logarithm(getattr(math, name)) for name in ("log", "log2", "log10")})
    elementwise.update(
        abs=abs,
        power=pow,
        floor=lambda value: float(math.floor(value)),
        ceil=lambda value: float(math.ceil(value)),
        minimum=_choosing(min),
        maximum=_choosing(max),
        clip=_choosing(lambda value, low, high: min(max(value, low), high)),
    )
    members.update({name: _elementwise(function) for name, function in elementwise.items()})
    members.update({name: _scalar_type(name) for name in "float32 float64 int32 int64".split()})
    members.update(
        pi=math.pi,
        e=math.e,
        inf=math.inf,
        nan=math.nan,
        ndarray=Array,
        array=array,
        asarray=array,
        linspace=linspace,
        arange=arange,
        full=full,
        zeros=lambda shape, dtype=float: full(shape, 0, dtype),
        ones=lambda shape, dtype=float: full(shape, 1, dtype),
        eye=lambda size, *, dtype=float: array(
            [[i == j for j in range(size)] for i in range(size)], dtype
        ),
        prod=lambda values: math.prod(_flat(values)),
        sum=lambda values: sum(_flat(values)),
    )
    members["__all__"] = [name for name in members if not name.startswith("_")]
    members["__getattr__"] = lambda name: _lacking("numpy." + name)
    return module
