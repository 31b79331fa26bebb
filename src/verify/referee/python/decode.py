"""Turns the JSON forms of a net ({"$dim": ID} and the like) into the Python values of a config."""

import ast
import importlib
import operator
import re
import textwrap
from functools import reduce

import numpy
from returnn.tf.util import data as returnn_data

# A net's lists no longer say what they were, and RETURNN minds under these keys.
TUPLE_KEYS = {"shape", "dims", "dim_tags", "filter_size", "pool_size", "strides", "dilation_rate"}
SET_KEYS = {"out_shape"}

DIM_OPERATIONS = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "floordiv": operator.floordiv,
    "truediv": operator.truediv,
    "ceildiv": lambda a, b: a.ceildiv_right(b),
}


class MissingObject(Exception):
    """The net names a Python object whose definition it does not hold."""


def identity(*args, **kwargs):
    """Stands in for a function that gets a tensor, a Data, or an eval layer's `source`."""
    value = args[0] if args else kwargs["source"]
    if callable(value):
        value = value(0)
    return getattr(value, "placeholder", value)


def import_dotted(name):
    parts = name.split(".")
    value = importlib.import_module(parts[0])
    for count, part in enumerate(parts[1:], 2):
        if not hasattr(value, part):
            value = importlib.import_module(".".join(parts[:count]))
        else:
            value = getattr(value, part)
    return value


def define(source, file, scope):
    """Evaluates a def, a class or a lambda."""
    source = textwrap.dedent(source).strip()
    if source.startswith("lambda"):
        return eval(compile("(%s\n)" % source, file, "eval"), scope)
    tree = ast.parse(source, file)
    exec(compile(tree, file, "exec"), scope)
    return scope[tree.body[-1].name]


def unavailable(name):
    def fail(*args, **kwargs):
        raise MissingObject(name)

    return fail


class Decoder:
    def __init__(self, dims, objects, identities):
        self.dim_rows, self.object_rows, self.identities = dims, objects, identities
        self.dims, self.objects = {}, {}

    def value(self, raw, key=None):
        if isinstance(raw, list):
            items = [self.value(item) for item in raw]
            if key in SET_KEYS:
                return set(items)
            return tuple(items) if key in TUPLE_KEYS else items
        if not isinstance(raw, dict):
            return raw
        if "$array" in raw and "dtype" in raw:
            return numpy.array(self.value(raw["$array"]), raw["dtype"])
        for form, read in (("$float", float), ("$dim", self.dim), ("$python", self.object)):
            if form in raw:
                return read(raw[form])
        pairs = raw["$dict"] if "$dict" in raw else raw.items()
        return {self.key(own): self.entry(own, item) for own, item in pairs}

    def key(self, raw):
        return tuple(map(self.key, raw)) if isinstance(raw, list) else self.value(raw)

    def entry(self, key, raw):
        return self.value(raw, key if isinstance(key, str) else None)

    def dim(self, label):
        if label in ("batch", "single_step"):
            return getattr(returnn_data, label + "_dim")
        if label not in self.dims:
            self.dims[label] = self.new_dim(**self.dim_rows[label])
        return self.dims[label]

    def new_dim(self, name, kind, size, op=None, of=(), same_as=None, **priority):
        if same_as is not None:
            return self.dim(same_as).copy(same_as_self=True, **priority)
        if op:
            # RETURNN takes `time + 2` for the dim that its layers make only if the 2 is a plain number.
            rows = [self.dim_rows.get(label, {}) for label in of]
            numbers = [re.fullmatch(r"unnamed_.*|\d+", row.get("name", "")) and row["size"] for row in rows]
            if all(numbers) or op == "ceildiv" and numbers[0]:
                numbers[0] = None
            return reduce(DIM_OPERATIONS[op], [number or self.dim(label) for number, label in zip(numbers, of)])
        if kind == "batch":
            return returnn_data.batch_dim
        make = returnn_data.FeatureDim if kind == "feature" else returnn_data.SpatialDim
        return make(name, size, **priority)

    def object(self, label):
        row = {"name": label, **self.object_rows[label]}
        if label in self.objects:
            return self.objects[label]
        if row["name"] in self.identities:
            return identity
        if "imported_from" in row:
            return import_dotted(row["imported_from"])
        if "source" not in row:
            return unavailable(row["name"])

        # Defaults and decorators need the scope first; functions that call each other need this one.
        scope = {"__name__": "config"}
        self.objects[label] = lambda *args, **kwargs: self.objects[label](*args, **kwargs)
        scope.update(self.value(row.get("scope", {})))
        self.objects[label] = define("\n".join(row["source"]), "<%s>" % row["name"], scope)
        return self.objects[label]
