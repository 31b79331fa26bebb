"""How a model is made to score, train or search."""

from __future__ import annotations

import dataclasses
import inspect
from typing import Any

import returnn.frontend as rf
from returnn.tensor import Tensor, TensorDict

from .arrays import is_beam
from .model_file import ModelFile

SCORES = ":scores"


class StepCaller:
    """Runs any model as rnn.py does: through `train_step` and `forward_step`."""

    def __init__(self, file: ModelFile, model: Any) -> None:
        self.file = file
        self.model = model
        self.state: Any = None

    def score(self, inputs: TensorDict, *, is_whole: bool, training: bool) -> dict[str, Tensor]:
        """Gives the outputs that come with the losses, which are left in the run context."""
        rf.init_train_step_run_ctx(train_flag=training)
        if is_whole and "train_step" in self.file.exports:
            self.file.call("train_step", model=self.model, extern_data=inputs)
        return {}

    def forward(self, inputs: TensorDict) -> dict[str, Tensor]:
        rf.init_forward_step_run_ctx()
        self.file.call("forward_step", model=self.model, extern_data=inputs)
        return dict(rf.get_run_ctx().outputs.data)

    def search(self, inputs: TensorDict) -> dict[str, Tensor]:
        return self.forward(inputs)


class KeywordCaller(StepCaller):
    """For a model as `migrate` writes it: it takes each input by keyword, and gives all outputs."""

    def __init__(self, file: ModelFile, model: Any, keywords: list[str]) -> None:
        super().__init__(file, model)
        keys = list(file.exports["extern_data"])
        self.keywords = dict(zip(keys, keywords))
        self.state_keyword = next(iter(keywords[len(keys) :]), None)

    def _call(self, values: dict[str, Any]) -> dict[str, Tensor]:
        arguments = {self.keywords[key]: value for key, value in values.items()}
        if self.state_keyword and self.state is not None:
            arguments[self.state_keyword] = self.state
        return self._outputs(self.model(**arguments))

    def _outputs(self, result: Any) -> dict[str, Tensor]:
        named = result if isinstance(result, dict) else {"output": result}
        if self.state_keyword:
            self.state = next((v for v in named.values() if not isinstance(v, Tensor)), None)
        return {name: value for name, value in named.items() if isinstance(value, Tensor)}

    def score(self, inputs: TensorDict, *, is_whole: bool, training: bool) -> dict[str, Tensor]:
        is_plain = not (self.state_keyword or training or "default_search" in self.file.exports)
        parameters = inspect.signature(self.model).parameters
        defaults = [parameters[self.keywords[key]].default for key in inputs.data]
        # Without targets, the outputs that count are those which rnn.py would get.
        is_forward = is_plain and all(default is inspect.Parameter.empty for default in defaults)
        marked = self.forward(inputs) if is_forward else None
        outputs = self._score(inputs, is_whole, training)
        return outputs if marked is None else marked

    def _score(self, inputs: TensorDict, is_whole: bool, training: bool) -> dict[str, Tensor]:
        if not is_whole or self.state is not None or "train_step" not in self.file.exports:
            rf.init_train_step_run_ctx(train_flag=training)
            return self._call(inputs.data)
        # What is verified is the step that rnn.py takes, which drops the model's result.
        results: list[Any] = [{}]
        kind = type(self.model)
        call = kind.__call__

        def keeping(*args: Any, **options: Any) -> Any:
            results.append(call(*args, **options))
            return results[-1]

        kind.__call__ = keeping
        try:
            super().score(inputs, is_whole=is_whole, training=training)
        finally:
            kind.__call__ = call
        return self._outputs(results[-1])

    def search(self, inputs: TensorDict) -> dict[str, Tensor]:
        searches = self.file.exports.get("default_search", {})
        if not any(key in inputs.data for key in searches):
            return self.forward(inputs)
        # A choice with `cheating` keeps the targets in its beam, and rnn.py gives a search none.
        rf.init_forward_step_run_ctx()
        searches = {
            key: dataclasses.replace(search, targets=inputs.data.get(key))
            for key, search in searches.items()
        }
        outputs = self._call({**inputs.data, **searches})
        beams = [(name, dim) for name, x in outputs.items() for dim in x.dims if is_beam(dim)]
        return {**outputs, **{name + SCORES: beam.scores for name, beam in beams}}


def caller_for(file: ModelFile, model: Any) -> StepCaller:
    parameters = list(inspect.signature(model).parameters.values()) if callable(model) else []
    keywords = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    surplus = len(keywords) - len(file.exports["extern_data"])
    returns = str(inspect.signature(model).return_annotation) if callable(model) else ""
    if len(keywords) == len(parameters) and surplus in (0, 1) and "dict[" in returns.lower():
        return KeywordCaller(file, model, keywords)
    return StepCaller(file, model)
