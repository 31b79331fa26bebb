"""One net, built by RETURNN, with a session to run it in."""

import numpy
import returnn
import returnn.tf.compat
import tensorflow as tf
from returnn.config import Config
from returnn.log import log
from returnn.tf.network import TFNetwork
from returnn.tf.util.basic import get_global_train_flag_placeholder
from returnn.util.basic import BackendEngine, BehaviorVersion

import decode
import fetches
import old_configs

v1 = tf.compat.v1
log.initialize(verbosity=[2])
BackendEngine.select_engine(engine=BackendEngine.TensorFlow)
old_configs.restore_tensorflow_1_names()
old_configs.allow_dims_with_two_origins()
if hasattr(tf.config.experimental, "enable_tensor_float_32_execution"):
    tf.config.experimental.enable_tensor_float_32_execution(False)


def describe_versions():
    return "RETURNN %s on TensorFlow %s" % (returnn.__version__, tf.__version__)


def number(value):
    """As text, since JSON has no infinity."""
    return repr(float(numpy.sum(value))).replace("inf", "Infinity")


def add_extern_data(settings, given, assumed):
    """`given` replaces what the config says; `assumed` fills in what it leaves out."""
    if "extern_data" not in settings and "num_outputs" in settings:
        table = settings["num_outputs"]
        if not isinstance(table, dict):
            table = settings["num_outputs"] = {settings.get("target", "classes"): table}
        if settings.get("num_inputs"):
            assumed.pop("data", None)
    else:
        table = settings.setdefault("extern_data", {})
    table.update({**assumed, **table, **given})


def make_config(net):
    parts = decode.Decoder(net["dims"], net["python"], net["identities"]).value(net["value"])
    settings = {**parts["globals"], **parts["settings"], "network": parts["network"]}
    settings.update((name, decode.identity) for name in net["identities"])
    add_extern_data(settings, parts["given"], parts["assumed"])
    old_configs.drop_initial_loading(settings["network"])
    config = Config()
    config.typed_dict.update(settings)
    return config


def set_behavior_version(version):
    # RETURNN allows one for each process, and this process may have built another net.
    if hasattr(BehaviorVersion, "_reset"):
        BehaviorVersion._reset()
    else:
        BehaviorVersion._behavior_version = None
    BehaviorVersion.set(version)


class Graph:
    def __init__(self, net, search):
        self.graph = tf.Graph()
        self.flags = {}
        with self.graph.as_default():
            config = make_config(net)
            set_behavior_version(config.typed_value("behavior_version"))
            # A flag that is fed False, as on a dev set: a constant one drops the losses in loops.
            train_flag = False if search else get_global_train_flag_placeholder()
            if not search:
                self.flags[train_flag] = False
            self.network = TFNetwork(
                config=config, train_flag=train_flag, eval_flag=not search, search_flag=search
            )
            self.network.construct_from_dict(config.typed_value("network"))
            self.layers, self.losses, self.wanted = {}, {}, {}
            if search:
                decoder = fetches.decoding_layer(self.network, net.get("search_layer"))
                self.wanted = {"beam": fetches.beam_fetch(decoder)} if decoder else {}
            else:
                self.find_layers_and_losses()
            self.start_session()

    def find_layers_and_losses(self):
        for path, layer in fetches.whole_layers(self.network):
            if fetches.transport_dtype(layer.output.dtype):
                self.layers.setdefault(path, layer.output)
        holders = self.network.get_losses_initialized()[0]
        self.losses = {
            name: holder
            for name, holder in holders.items()
            if holder.get_loss_value() is not None and not fetches.needs_text(holder.get_loss_value())
        }
        self.wanted["layers"] = {
            path: fetches.layer_fetch(data) for path, data in self.layers.items()
        }
        self.wanted["losses"] = {
            name: (holder.get_loss_value(), tf.convert_to_tensor(holder.get_norm_factor()))
            for name, holder in self.losses.items()
        }

    def start_session(self):
        options = v1.ConfigProto(allow_soft_placement=True)
        options.gpu_options.allow_growth = True
        self.session = v1.Session(graph=self.graph, config=options)
        everything = v1.global_variables() + v1.local_variables()
        everything += v1.get_collection(v1.GraphKeys.GLOBAL_STEP)
        self.variables = {v.op.name: v for v in v1.global_variables() if v.dtype.is_floating}
        self.counters = [v for v in everything if v.op.name not in self.variables]
        self.statistics = {}

    def close(self):
        self.session.close()

    def describe(self):
        extern = self.network.extern_data.data
        dims = []

        def describe_input(data):
            axes = fetches.axes_of(data)
            for axis, dim in zip(axes, data.dim_tags):
                if dim not in dims:
                    dims.append(dim)
                axis.update(size=dim.dimension, identity=dims.index(dim))
            return {
                "axes": axes,
                "dtype": fetches.transport_dtype(data.dtype),
                "classes": data.dim if data.sparse else None,
                "isTarget": not data.available_for_inference,
            }

        layers = self.network.get_all_layers_deep()
        embeddings = {
            variable.op.name
            for layer in layers
            if getattr(getattr(layer, "input_data", None), "sparse", False)
            for variable in layer.params.values()
        }
        return {
            "inputs": {
                key: describe_input(data)
                for key, data in extern.items()
                if fetches.transport_dtype(data.dtype) and data.placeholder is not None
            },
            "variables": {
                name: {"shape": variable.shape.as_list(), "isEmbedding": name in embeddings}
                for name, variable in self.variables.items()
            },
            "decodes": "beam" in self.wanted,
        }

    def assign(self, blobs, name):
        variable = self.variables[name]
        values = numpy.frombuffer(blobs[0], "float32").reshape(variable.shape.as_list())
        if variable.trainable:
            self.load({variable: values})
        else:
            self.statistics[variable] = values
        return ({},)

    def load(self, values):
        # Feeding the initialisers needs no new op in the graph.
        feed = {variable.initializer.inputs[1]: value for variable, value in values.items()}
        self.session.run([variable.initializer for variable in values], feed)

    def compute(self, wanted, blobs, inputs):
        """Each run starts from the given weights, though batch norm may update its statistics."""
        self.load(self.statistics)
        self.session.run([variable.initializer for variable in self.counters])
        return self.session.run(wanted, self.feed(blobs, inputs))

    def feed(self, blobs, inputs):
        extern = self.network.extern_data
        feed = dict(self.flags)
        for blob, given in zip(blobs, inputs):
            data = extern.data.get(given["key"])
            if data is None:
                continue
            shape = [axis["size"] for axis in given["axes"]]
            feed[data.placeholder] = numpy.frombuffer(blob, given["dtype"]).reshape(shape)
            for axis, dim in zip(given["axes"], data.dim_tags):
                sizes = extern.get_batch_info().dim if axis["kind"] == "batch" else None
                if axis["kind"] == "dynamic" and dim.dyn_size_ext is not None:
                    sizes = dim.dyn_size_ext.placeholder
                if getattr(getattr(sizes, "op", None), "type", None) == "Placeholder":
                    feed[sizes] = axis["lengths"] if sizes.shape.ndims else axis["size"]
        return feed

    def target_lengths(self, blobs, inputs):
        """The lengths that each target of a frame-wise loss must have, given the other inputs."""
        wanted = {}
        for holder in self.losses.values():
            target, output = holder.loss.target, holder.loss.output
            if holder.loss.recurrent or target is None or output is None:
                continue
            if not output.have_time_axis():
                continue
            lengths = fetches.lengths_of(output, output.time_dim_axis)
            if lengths is not None:
                wanted.setdefault(target.name, lengths)
        found = self.compute(wanted, blobs, inputs)
        return ({"lengths": {key: lengths.tolist() for key, lengths in found.items()}},)

    def gradient_fetch(self):
        """Of the sum of the scaled losses, before any normalisation."""
        with self.graph.as_default():
            terms = [
                holder.loss.scale * tf.reduce_sum(holder.get_loss_value())
                for holder in self.losses.values()
                if holder.loss.scale
            ]
            variables = self.network.get_trainable_params()
            if not terms or not variables:
                return {}
            return {
                variable.op.name: tf.convert_to_tensor(gradient)
                for variable, gradient in zip(variables, tf.gradients(terms, variables))
                if gradient is not None
            }

    def run(self, blobs, inputs, gradients):
        wanted = dict(self.wanted, gradients=self.gradient_fetch() if gradients else {})
        found = self.compute(wanted, blobs, inputs)
        reply, arrays = {"layers": [], "gradients": list(found["gradients"])}, []
        for path, layer in found.get("layers", {}).items():
            values = numpy.asarray(layer["values"])
            axes = fetches.axes_of(self.layers[path])
            for index, axis in enumerate(axes):
                axis["size"] = values.shape[index]
                if index in layer["lengths"]:
                    axis["lengths"] = layer["lengths"][index].tolist()
            dtype = fetches.transport_dtype(values.dtype)
            reply["layers"].append({"path": path, "dtype": dtype, "axes": axes})
            arrays.append(values.astype(dtype).tobytes())
        arrays += [values.astype("float32").tobytes() for values in found["gradients"].values()]
        reply["losses"] = [
            {
                "name": name,
                "sum": number(total),
                "normalized": number(total * factor),
                "scale": self.losses[name].loss.scale,
            }
            for name, (total, factor) in found.get("losses", {}).items()
        ]
        if "beam" in found:
            reply["beams"] = split_beams(**found["beam"])
        return reply, arrays


def split_beams(labels, lengths, scores):
    rows = iter(zip(labels.tolist(), lengths.tolist()))
    return [
        [{"labels": row[:length], "score": number(score)} for score, (row, length) in zip(beam, rows)]
        for beam in scores
    ]
