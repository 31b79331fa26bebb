"""Lets configs that were written for earlier releases of TensorFlow and RETURNN load."""

import tensorflow as tf
from returnn.tf.util import data as returnn_data


def restore_tensorflow_1_names():
    for name in dir(tf.compat.v1):
        if not name.startswith("_") and not hasattr(tf, name):
            setattr(tf, name, getattr(tf.compat.v1, name))


def allow_dims_with_two_origins():
    """RETURNN asserts that a dim is derived from one other, which older nets do not keep to."""
    dim_class = getattr(returnn_data, "Dim", None)
    strict = getattr(dim_class, "derive_from", None)
    if not strict:
        return

    def derive_from(self, base, **options):
        if self.get_same_base().derived_from_tag:
            options["set_derived_from_flag"] = False
        return strict(self, base, **options)

    dim_class.derive_from = derive_from


def allow_unnamed_implicit_dims():
    """A net as this tool reads it no longer has the implicit dims that an `out_shape` named."""
    strict = getattr(returnn_data.Data, "verify_out_shape", None)
    if not strict:
        return

    def verify_out_shape(self, out_shape, **_):
        if out_shape or self.dim_tags:
            strict(self, out_shape, allow_missing_implicit_dims=True)

    returnn_data.Data.verify_out_shape = verify_out_shape


def drop_initial_loading(options):
    """The weights come from the caller, so no layer may read a checkpoint of its own."""
    if isinstance(options, dict):
        if "class" in options:
            options.pop("load_on_init", None)
        for value in options.values():
            drop_initial_loading(value)
