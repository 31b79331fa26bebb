"""Finds the tensors of a built network that can be read, and describes their axes."""

import tensorflow as tf


def is_readable(tensor):
    """False inside a loop or a branch."""
    if tensor is None:
        return False
    context = getattr(tensor.op, "_control_flow_context", None)
    return context is None or (tensor.op.type == "Exit" and context.outer_context is None)


def whole_layers(network, prefix=""):
    """Yields (path, layer), also for the layers of a loop whose steps RETURNN keeps."""
    for name, layer in network.layers.items():
        if name.split("/")[-1].split(":")[0] in ("data", "prev", "", "base"):
            continue
        if not is_readable(layer.output.placeholder):
            continue
        yield prefix + name, layer
        for part in ("input_layers_net", "output_layers_net"):
            inner = getattr(getattr(layer, "cell", None), part, None)
            if inner:
                yield from whole_layers(inner, prefix + name + "/")


def lengths_of(data, axis):
    """The tensor with one length for each sequence, if the axis has one."""
    dim = data.dim_tags[axis]
    if axis == data.batch_dim_axis or dim.dimension is not None:
        return None
    if dim.dyn_size_ext is None or dim.dyn_size_ext.placeholder is None:
        dim.complete_dyn_size()
    sizes = dim.dyn_size_ext
    if sizes is None or sizes.batch_ndim != 1 or not sizes.have_batch_axis():
        return None
    return sizes.placeholder if is_readable(sizes.placeholder) else None


def axes_of(data):
    def kind(axis, dim):
        if axis == data.batch_dim_axis:
            return "batch"
        return "dynamic" if dim.dimension is None else "static"

    return [
        {"kind": kind(axis, dim), "name": dim.description or ""}
        for axis, dim in enumerate(data.dim_tags)
    ]


def transport_dtype(dtype):
    """None for what has no counterpart, such as complex numbers and strings."""
    dtype = tf.as_dtype(dtype)
    if dtype.is_floating:
        return "float32"
    return "int32" if dtype.is_integer else "bool" if dtype.is_bool else None


def layer_fetch(data):
    lengths = {axis: lengths_of(data, axis) for axis in range(data.batch_ndim)}
    known = {axis: tensor for axis, tensor in lengths.items() if tensor is not None}
    return {"values": data.placeholder, "lengths": known}


def decoding_layer(network, name):
    """The layer whose hypotheses are the result of a search."""
    named = network.get_config().list("search_output_layer")
    for candidate in [name] if name else [*named, "output", *network.layers]:
        layer = network.layers.get(candidate)
        # A decision is a beam of one, where it is the result that was asked for.
        decided = candidate in (name, "output") and getattr(layer, "search_choices", None)
        if layer and (layer.output.beam or decided) and layer.output.have_time_axis():
            if layer.output.batch_ndim == 2:
                return layer
    return None


def beam_fetch(layer):
    labels = layer.output.copy_as_batch_major()
    return {
        "labels": labels.placeholder,
        "lengths": labels.get_sequence_lengths(),
        "scores": layer.get_search_choices().beam_scores,
    }


def needs_text(tensor):
    """Sprint's losses read each sequence's tag, and cannot run without Sprint and its corpus."""
    seen, waiting = set(), [tensor.op]
    while waiting:
        op = waiting.pop()
        if op.type == "Placeholder" and op.outputs[0].dtype.name == "string":
            return True
        sources = {source.op for source in op.inputs} - seen
        seen |= sources
        waiting += sources
    return False
