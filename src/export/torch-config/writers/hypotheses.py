"""Becomes part of the config that `migrate --rnn-config` writes."""

from typing import Any

from returnn.datasets import init_dataset
from returnn.forward_iface import ForwardCallbackIface


class HypothesisWriter(ForwardCallbackIface):
    """Writes what the old search wrote in its format "py": texts, or lists of (score, text)."""

    def __init__(self, file: str, output: str, data: Any, target: str) -> None:
        self.file, self.output, self.data, self.target = file, output, data, target

    def init(self, **_: Any) -> None:
        self.dataset = init_dataset(self.data)
        self.lines = ["{"]

    def text(self, labels: Any) -> str:
        if self.dataset.can_serialize_data(self.target):
            return str(self.dataset.serialize_data(self.target, labels))
        return " ".join(map(str, labels))

    def process_seq(self, *, seq_tag: str, outputs: Any, **_: Any) -> None:
        labels, scores = outputs[self.output], outputs.data.get(self.output + ":scores")
        result: object
        if scores is None:
            result = self.text(labels.raw_tensor)
        else:
            lengths = labels.dims[-1].dyn_size_ext.copy_compatible_to(scores, unbroadcast=True)
            rows = [row[: lengths.raw_tensor[at]] for at, row in enumerate(labels.raw_tensor)]
            result = [(float(scores.raw_tensor[at]), self.text(row)) for at, row in enumerate(rows)]
        self.lines.append(f"{seq_tag!r}: {result!r},")

    def finish(self, **_: Any) -> None:
        with open(self.file, "w", encoding="utf-8") as file:
            file.write("\n".join([*self.lines, "}\n"]))
