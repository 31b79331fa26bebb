"""The actions that a verification asks for. Each gives a reply and its arrays."""

from __future__ import annotations

import contextlib
import functools
from typing import Any, Callable, Iterator, List, Sequence, Tuple
from unittest import mock

import numpy
import returnn.frontend as rf
import torch
from returnn.tensor import Tensor
from returnn.torch.frontend._backend import TorchBackend

from .arrays import Inputs, Json, from_bytes, to_array, to_bytes
from .calling import SCORES, KeywordCaller, caller_for
from .draws import Draws
from .model_file import ModelFile
from .places import Refusal
from .starts import starting_at_zero, starts_of
from .training import objective
from .watching import watching

Blobs = Sequence[bytes]
Reply = Tuple[Json, List[bytes]]


def _choose_device(wanted: str) -> tuple[str, str | None]:
    """Also says why it is no GPU."""
    if wanted in ("cpu", "wasm"):
        return "cpu", "the CPU was asked for"
    if torch.cuda.is_available():
        # TensorFloat-32 keeps ten bits of a number, which is far outside the tolerance.
        torch.backends.cuda.matmul.allow_tf32 = torch.backends.cudnn.allow_tf32 = False
        return "cuda", None
    reason = "PyTorch found none" if torch.version.cuda else "this PyTorch is built without CUDA"
    if wanted == "gpu":
        raise Refusal(f"no GPU can be used: {reason}.", "Leave out --device gpu to use the CPU.")
    return "cpu", reason


def _number(value: Tensor | float) -> str:
    """As text, since JSON has no infinity."""
    number = float(value.raw_tensor.detach() if isinstance(value, Tensor) else value)
    return repr(number).replace("inf", "Infinity")


class Session:
    def __init__(self, send: Callable[[Json, Blobs], None], receive: Callable[[], Reply]) -> None:
        self._send, self._receive = send, receive
        self._file: ModelFile | None = None
        self._parameters: dict[str, rf.Parameter] = {}
        rf.select_backend_torch()

    def load(self, _: Blobs, file: str) -> Reply:
        self.close(())
        self._file = ModelFile()
        self._file.load(file)
        return {}, []

    def construct(self, _: Blobs, device: str, draws_first_values: bool) -> Reply:
        assert self._file
        device, why_no_gpu = _choose_device(device)
        rf.set_default_device(device)
        with contextlib.nullcontext() if draws_first_values else starting_at_zero():
            model = self._file.make_model(device)
        self._inputs = Inputs(self._file.exports["extern_data"], device)
        self._caller = caller_for(self._file, model)
        self._parameters = dict(model.named_parameters())
        return {
            "shapes": [[name, p.raw_tensor.shape] for name, p in self._parameters.items()],
            "torch": torch.__version__,
            "whyNoGpu": why_no_gpu,
            "hasKeywords": isinstance(self._caller, KeywordCaller),
            "hasTrainStep": "train_step" in self._file.exports,
            "hasDefaultSearch": "default_search" in self._file.exports,
        }, []

    def close(self, _: Blobs) -> Reply:
        if self._file:
            self._file.close()
        self._file, self._parameters = None, {}
        vars(self).pop("_caller", None)
        return {}, []

    def assign(self, blobs: Blobs, names: Sequence[str]) -> Reply:
        for name, values in zip(names, blobs):
            raw = self._parameters[name].raw_tensor
            if raw.device.type == "cpu" and raw.is_contiguous() and raw.dtype == torch.float32:
                raw.detach().numpy().reshape(-1)[:] = numpy.frombuffer(values, "float32")
            else:
                raw.detach().copy_(from_bytes(values, "float32", raw.shape))
        return {}, []

    def settings(self, _: Blobs) -> Reply:
        assert self._file
        starts = starts_of(functools.partial(self._file.make_model, rf.get_default_device()))
        settings, blobs = {}, []
        for name, param in self._parameters.items():
            start = starts[name]
            if not isinstance(start, dict):
                blobs.append(to_bytes(start)[1])
            settings[name] = {
                "trainable": param.raw_tensor.requires_grad,
                "weightDecay": param.weight_decay,
                "start": start if isinstance(start, dict) else len(blobs) - 1,
            }
        return {"settings": settings}, blobs

    def carry(self, blobs: Blobs, inputs: Sequence[Json]) -> Reply:
        """Runs a batch that only leaves its state for the next."""
        with torch.no_grad(), self._drawing():
            self._caller.score(self._inputs.fill(inputs, blobs), is_whole=False, training=False)
        return {}, []

    def run(self, blobs: Blobs, inputs: Sequence[Json], task: Json) -> Reply:
        changed: dict[str, torch.Tensor] = {}
        try:
            with torch.set_grad_enabled(task["gradients"]), self._drawing():
                with self._noting_changes(changed):
                    outputs, losses = self._compute(blobs, inputs, task)
                return self._reply(outputs, losses, task, list(changed))
        finally:
            self._caller.state = None
            with torch.no_grad():
                for name, values in changed.items():
                    self._parameters[name].raw_tensor.copy_(values)

    def watch(self, blobs: Blobs, inputs: Sequence[Json], task: Json) -> Reply:
        def show(tensor: Tensor, position: Json | None) -> None:
            array, values = to_array(tensor)
            self._send({"shown": array, "position": position}, [values])

        for param in self._parameters.values():
            if len(param.dims) < 2:
                show(param, None)
        try:
            with torch.no_grad(), self._drawing(), watching(show):
                self._compute(blobs, inputs, task)
        finally:
            self._caller.state = None
        return {}, []

    def _drawing(self) -> contextlib.AbstractContextManager[None]:
        def ask(draw: Json) -> bytes:
            self._send({"draw": draw}, [])
            return self._receive()[1][0]

        return Draws(ask, self._parameters).in_place()

    @contextlib.contextmanager
    def _noting_changes(self, changed: dict[str, torch.Tensor]) -> Iterator[None]:
        """Keeps the former values of what the model assigns to, such as running statistics."""
        names = {id(param): name for name, param in self._parameters.items()}
        assign = TorchBackend.parameter_assign

        def note(param: rf.Parameter) -> None:
            if id(param) in names:
                changed.setdefault(names[id(param)], param.raw_tensor.detach().clone())

        def noting(param: rf.Parameter, *args: Any, **options: Any) -> None:
            note(param)
            assign(param, *args, **options)

        # PyTorch's batch norm writes to these by itself.
        auxiliary = {
            name: param.raw_tensor.detach().clone()
            for name, param in self._parameters.items()
            if param.auxiliary
        }
        try:
            with mock.patch.object(TorchBackend, "parameter_assign", staticmethod(noting)):
                yield
        finally:
            for name, values in auxiliary.items():
                if not torch.equal(values, self._parameters[name].raw_tensor):
                    changed[name] = values

    def _compute(self, blobs: Blobs, inputs: Sequence[Json], task: Json) -> tuple[Json, Json]:
        caller, given = self._caller, self._inputs.fill(inputs, blobs)
        if task["search"]:
            return caller.search(given), {}
        is_whole = len(given.data) == len(self._inputs.templates.data)
        outputs = caller.score(given, is_whole=is_whole, training=task["training"])
        losses = rf.get_run_ctx().losses
        return caller.forward(given) if task["forward"] else outputs, losses

    def _reply(self, outputs: Json, losses: Json, task: Json, changed: Sequence[str]) -> Reply:
        blobs: list[bytes] = []

        def attached(values: bytes) -> int:
            blobs.append(values)
            return len(blobs) - 1

        scores = [tensor for name, tensor in outputs.items() if name.endswith(SCORES)]
        beams = [dim for tensor in scores for dim in tensor.dims if dim.dimension is not None]
        arrays = {name: to_array(tensor, beams) for name, tensor in outputs.items()}
        reply: Json = {
            "outputs": [[name, {**a, "blob": attached(v)}] for name, (a, v) in arrays.items()],
            "losses": [
                {
                    "name": name,
                    "sum": _number(loss.get_summed_loss()),
                    "normalizer": _number(loss.get_inv_norm_factor()),
                    "scale": _number(0 if loss.as_error else loss.scale),
                    "trainsNormalized": loss.use_normalized_loss,
                }
                for name, loss in losses.items()
            ],
        }
        if not task["gradients"]:
            return reply, blobs
        summarized = [outputs[name] for name in task["outputs"] if name in outputs]
        total = objective(losses, task["losses"], summarized, task["training"])
        raws = {name: param.raw_tensor for name, param in self._parameters.items()}
        trainable = {name: raw for name, raw in raws.items() if raw.requires_grad}
        gradients: Sequence[torch.Tensor | None] = []
        if total.requires_grad:
            gradients = torch.autograd.grad(total, list(trainable.values()), allow_unused=True)
        reply["objective"] = _number(total.item())
        reply["gradients"] = [
            [name, attached(to_bytes(gradient)[1])]
            for name, gradient in zip(trainable, gradients)
            if gradient is not None
        ]
        reply["statistics"] = [
            [name, attached(to_bytes(raws[name].float())[1])] for name in changed
        ]
        return reply, blobs
