"""One net, built by RETURNN, with a session to run it in."""

import traceback

import numpy
import returnn
import returnn.tf.compat
import tensorflow as tf
from returnn.config import Config, set_global_config
from returnn.log import log
from returnn.tf.network import TFNetwork
from returnn.tf.util.basic import get_global_train_flag_placeholder
from returnn.util.basic import BackendEngine, BehaviorVersion

import decode
import device_layout
import fetches
import frame_lengths
import gpu_indices
import inventory
import old_configs
import process_state
from draws import Draws
from objective import Objective, has_own_update

v1 = tf.compat.v1
log.initialize(verbosity=[2])
BackendEngine.select_engine(engine=BackendEngine.TensorFlow)
old_configs.restore_tensorflow_1_names()
old_configs.allow_dims_with_two_origins()
old_configs.allow_unnamed_implicit_dims()
DRAWS = Draws()
DRAWS.intercept()
if hasattr(tf.config.experimental, "enable_tensor_float_32_execution"):
    tf.config.experimental.enable_tensor_float_32_execution(False)
process_state.settle()

# They say where and how a job runs, which is the referee's own affair.
JOB_SETTINGS = ("backend", "device", "dry_run", "onnx_export", "torch_distributed", "use_horovod")


def describe_versions():
    return "RETURNN %s on TensorFlow %s" % (returnn.__version__, tf.__version__)


def number(value):
    """As text, since JSON has no infinity."""
    return repr(float(numpy.sum(value))).replace("inf", "Infinity")


def floats(values):
    return numpy.asarray(values, "float32").tobytes()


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


def make_config(net, keeps_loading=False):
    parts = decode.Decoder(net["dims"], net["python"], net["identities"]).value(net["value"])
    settings = {**parts["globals"], **parts["settings"], "network": parts["network"]}
    settings.update((name, decode.identity) for name in net["identities"])
    add_extern_data(settings, parts["given"], parts["assumed"])
    if not keeps_loading:
        old_configs.drop_initial_loading(settings["network"])
    config = Config()
    config.typed_dict.update(item for item in settings.items() if item[0] not in JOB_SETTINGS)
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
        process_state.forget_last_net()
        device_layout.follow(net.get("trained_on"))
        gpu_indices.follow(net.get("gpu_indices", False))
        self.graph = tf.Graph()
        self.flags, self.needs, self.loss_failure = {}, {}, None
        with self.graph.as_default(), process_state.no_collection():
            # As in rnn.py, a config makes its dims before its version is known.
            set_behavior_version(None)
            config = make_config(net)
            if net.get("plain_loops"):
                config.typed_dict["optimize_move_layers_out"] = False
            set_global_config(config)
            set_behavior_version(config.typed_value("behavior_version"))
            v1.set_random_seed(42)
            # A flag that is fed False, as on a dev set: a constant one drops the losses in loops.
            self.train_flag = False if search else get_global_train_flag_placeholder()
            self.network = TFNetwork(
                config=config,
                rnd_seed=1,
                train_flag=self.train_flag,
                eval_flag=not search,
                search_flag=search,
            )
            self.network.construct_from_dict(config.typed_value("network"))
            if not search and config.list("search_train_network_layers"):
                self.network.construct_extra_net(
                    config.typed_value("network"),
                    layer_list=config.list("search_train_network_layers"),
                    search_flag=True,
                    dep_layers_in_extra=True,
                    net_name="search train extra net",
                )
            self.layers, self.losses, self.wanted, self.objective = {}, {}, {}, None
            self.find_layers(only_outputs=search)
            if search:
                decoder = fetches.decoding_layer(self.network, net.get("search_layer"))
                if decoder:
                    self.wanted["beam"] = fetches.beam_fetch(decoder)
            else:
                self.find_losses()
            self.start_session()

    def find_layers(self, only_outputs):
        self.built = self.network.get_all_layers_deep()
        initialisers = inventory.initialiser_layers(self.built)
        self.outputs = []
        for path, layer in fetches.whole_layers(self.network):
            is_output = path == "output" or inventory.is_marked_as_output(layer)
            if is_output:
                self.outputs.append(path)
            if layer in initialisers or (only_outputs and not is_output):
                continue
            if fetches.transport_dtype(layer.output.dtype):
                self.layers.setdefault(path, layer.output)
        self.wanted["layers"] = {
            path: {**fetches.layer_fetch(data), "by_frame": frame_lengths.fetch(data)}
            for path, data in self.layers.items()
        }

    def find_losses(self):
        try:
            self.objective = Objective(self.network)
        except Exception as error:
            # A config for recognition or export may hold losses that only a training would build.
            traceback.print_exc()
            self.loss_failure = f"{type(error).__name__}: {error}".rstrip(": ")
            return
        self.losses = self.objective.losses
        self.wanted["losses"] = {
            name: (holder.get_loss_value(), tf.convert_to_tensor(holder.get_norm_factor()))
            for name, holder in self.losses.items()
        }
        self.wanted["objective"] = (self.objective.total, self.objective.constraints)

    def start_session(self):
        options = v1.ConfigProto(allow_soft_placement=True)
        options.gpu_options.allow_growth = True
        # Each graph runs a few times only, so optimising it costs more than it saves.
        options.graph_options.rewrite_options.disable_meta_optimizer = True
        options.graph_options.optimizer_options.opt_level = v1.OptimizerOptions.L0
        self.session = v1.Session(graph=self.graph, config=options)
        everything = v1.global_variables() + v1.local_variables()
        everything += v1.get_collection(v1.GraphKeys.GLOBAL_STEP)
        self.kept_state = inventory.kept_state()
        self.rows = v1.placeholder("int32", [])
        self.resets = inventory.reset_kept_state(self.rows)
        self.variables = {
            v.op.name: v
            for v in v1.global_variables()
            if v.dtype.is_floating and v.op.name not in self.kept_state
        }
        self.updates = self.network.get_post_control_dependencies()
        self.counters = [v for v in everything if v.op.name not in self.variables]
        self.statistics = {}

    def close(self):
        self.session.close()
        set_global_config(None)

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

        embeddings = {
            variable.op.name
            for layer in self.built
            if getattr(getattr(layer, "input_data", None), "sparse", False)
            for variable in layer.params.values()
        }
        trained = {v.op.name for v in self.objective.trainable} if self.objective else set()
        return {
            "inputs": {
                key: describe_input(data)
                for key, data in extern.items()
                if fetches.transport_dtype(data.dtype) and data.placeholder is not None
            },
            "variables": {
                name: {
                    "shape": variable.shape.as_list(),
                    "isEmbedding": name in embeddings,
                    "trainable": name in trained,
                }
                for name, variable in self.variables.items()
            },
            "layers": sorted({*self.layers, *(layer.get_absolute_name() for layer in self.built)}),
            "outputs": sorted(set(self.outputs)),
            "losses": list(self.losses),
            "lossFailure": self.loss_failure,
            "decodes": "beam" in self.wanted,
        }

    def assign(self, blobs, names):
        given = {}
        for name, blob in zip(names, blobs):
            variable = self.variables[name]
            values = numpy.frombuffer(blob, "float32").reshape(variable.shape.as_list())
            is_trained = variable.trainable and not has_own_update(variable)
            (given if is_trained else self.statistics)[variable] = values
        self.load(given)
        return ({},)

    def load(self, values, others=()):
        # Feeding the initialisers needs no new op in the graph.
        feed = {variable.initializer.inputs[1]: value for variable, value in values.items()}
        if values or others:
            self.session.run([variable.initializer for variable in [*values, *others]], feed)

    def initial_values(self, blobs):
        DRAWS.tables = None
        self.load({}, self.counters)
        # One at a time, since an initialiser may read an earlier variable.
        for variable in self.variables.values():
            self.load({}, [variable])
        found = self.session.run(self.variables)
        return {"names": list(found)}, [floats(values) for values in found.values()]

    def compute(self, wanted, feed, training=False, draws=None):
        """Each run starts from the given weights, though batch norm may update its statistics."""
        kept = self.kept_state if self.step > 0 else ()
        self.load(self.statistics, [v for v in self.counters if v.op.name not in kept])
        if self.resets and self.step == 0:
            self.session.run(self.resets, {self.rows: self.batch_size})
        DRAWS.tables, DRAWS.count = draws, 0
        flag = {} if self.train_flag is False else {self.train_flag: training}
        return self.session.run(wanted, {**feed, **flag})

    def computable(self, wanted, feed):
        """Leaves out what needs an input that is not given, such as a loss without its target."""
        extern = self.network.extern_data.data.values()
        sizes = [dim.dyn_size_ext for data in extern for dim in data.dim_tags]
        inputs = [data.placeholder for data in [*extern, *sizes] if data is not None]
        lacking = {x.op for x in inputs if x is not None and x.op.type == "Placeholder"}
        lacking -= {tensor.op for tensor in feed}
        if not lacking:
            return wanted

        def is_fed(fetch):
            return not lacking & inventory.placeholders_of(tf.nest.flatten(fetch), self.needs)

        return {
            key: {name: fetch for name, fetch in part.items() if is_fed(fetch)}
            if key in ("layers", "losses")
            else part
            for key, part in wanted.items()
            if key != "objective" or is_fed(part)
        }

    def feed(self, blobs, inputs, step=0):
        """`step` counts the batches before this one, whose kept state it starts from."""
        extern = self.network.extern_data
        feed = dict(self.flags)
        self.step = step
        if self.network.epoch_step is not None:
            feed[self.network.epoch_step] = step
        batch = extern.get_batch_info().dim
        axes = [axis for given in inputs for axis in given["axes"]]
        self.batch_size = next((axis["size"] for axis in axes if axis["kind"] == "batch"), 1)
        if tf.is_tensor(batch):
            # As in RETURNN's engine. It would come from an input that may not be given.
            feed[batch] = self.batch_size
            self.needs[batch.op] = frozenset()
        for blob, given in zip(blobs, inputs):
            data = extern.data.get(given["key"])
            if data is None:
                continue
            shape = [axis["size"] for axis in given["axes"]]
            feed[data.placeholder] = numpy.frombuffer(blob, given["dtype"]).reshape(shape)
            for axis, dim in zip(given["axes"], data.dim_tags):
                sizes = None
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
        found = self.compute(wanted, self.feed(blobs, inputs))
        return ({"lengths": {key: lengths.tolist() for key, lengths in found.items()}},)

    def carry_state(self, blobs, inputs, step):
        self.compute(self.updates, self.feed(blobs, inputs, step))
        return ({},)

    def run(self, blobs, inputs, gradients, training, draws=None, step=0):
        feed = self.feed(blobs, inputs, step)
        wanted = dict(self.computable(self.wanted, feed))
        if gradients and "objective" in wanted:
            wanted["gradients"] = self.objective.gradients(training)
        if training:
            wanted["updates"] = self.updates
        failure = None
        try:
            found = self.compute(wanted, feed, training, draws)
        except tf.errors.OpError as error:
            if "objective" not in wanted or "constraints/" not in error.message:
                raise
            # Scoring needs no constraints, and some fail on TensorFlow 2.
            failure = error.message.strip().splitlines()[-2:][0]
            del wanted["objective"]
            if training:
                wanted.pop("gradients", None)
            found = self.compute(wanted, feed, training, draws)
        if training and "objective" in wanted and self.objective.own_updates:
            # In a step of their own, so that the results above are of the values before it.
            self.compute([self.updates, self.objective.own_updates], feed, training, draws)
        statistics = {v.op.name: v for v in self.statistics} if training else {}
        named = {"gradients": found.get("gradients", {}), "statistics": self.session.run(statistics)}
        reply, arrays = {"layers": [], **{key: list(part) for key, part in named.items()}}, []
        for path, layer in found.get("layers", {}).items():
            values, defined = numpy.asarray(layer["values"]), None
            if layer["by_frame"]:
                values, defined = frame_lengths.unpadded(self.layers[path], values, layer["by_frame"])
            axes = fetches.axes_of(self.layers[path])
            for index, axis in enumerate(axes):
                axis["size"] = values.shape[index]
                if index in layer["lengths"]:
                    axis["lengths"] = layer["lengths"][index].tolist()
                if index in layer["by_frame"]:
                    axis["byFrame"] = True
            dtype = fetches.transport_dtype(values.dtype)
            reply["layers"].append({"path": path, "dtype": dtype, "axes": axes})
            arrays += [values.astype(dtype).tobytes(), b"" if defined is None else defined.tobytes()]
        arrays += [floats(values) for part in named.values() for values in part.values()]
        if "objective" in found:
            reply["objective"], reply["constraints"] = map(number, found["objective"])
        reply["drew"] = DRAWS.count > 0
        if failure:
            reply["objectiveFailure"] = failure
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
