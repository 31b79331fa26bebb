// A net with a model that was written by hand, so that these tests do not hang on the generator.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { scratchFolder } from "../support/environment";

export const exampleNet = {
  extern_data: { data: { dim: 5 }, classes: { dim: 4, sparse: true } },
  network: {
    first: { class: "linear", from: "data", n_out: 6, activation: "relu", L2: 0.01 },
    second: { class: "linear", from: "first", n_out: 6, activation: "tanh", dropout: 0.1 },
    sum: { class: "combine", from: ["first", "second"], kind: "add" },
    norm: { class: "layer_norm", from: "sum" },
    output: { class: "softmax", from: "norm", loss: "ce", target: "classes", loss_scale: 0.5 },
  },
};

export const exampleModel = `import * as nn from "returnn-migrate/nn";

const timeDim = nn.SpatialDim("time");
const inputDim = nn.FeatureDim("input", 5);
const hiddenDim = nn.FeatureDim("hidden", 6);
const classDim = nn.FeatureDim("class", 4);

export const externData = {
  data: { dims: [nn.batchDim, timeDim, inputDim] },
  classes: { dims: [nn.batchDim, timeDim], sparseDim: classDim },
} satisfies nn.ExternData;

export class Model extends nn.Module {
  readonly first = new nn.Linear(inputDim, hiddenDim);
  readonly second = new nn.Linear(hiddenDim, hiddenDim);
  readonly norm = new nn.LayerNorm(hiddenDim);
  readonly last = new nn.Linear(hiddenDim, classDim);

  constructor() {
    super();
    for (const parameter of this.first.parameters()) parameter.weightDecay = 0.01;
  }

  forward({ data, classes }: { data: nn.Tensor; classes?: nn.Tensor }) {
    const first = nn.relu(this.first.forward(data));
    const dropped = nn.dropout(first, { rate: 0.1, axis: hiddenDim });
    const second = nn.tanh(this.second.forward(dropped));
    const logits = this.last.forward(this.norm.forward(first.add(second)));
    if (classes) nn.crossEntropy(logits, classes).markAsLoss("output", { scale: 0.5 });
    return { output: nn.softmax(logits) };
  }
}
`;

export function mapFile(variables: Record<string, string>): string {
  const lines = Object.entries(variables).map(
    ([name, variable]) => `    ${JSON.stringify(name)}: ${JSON.stringify({ variable })}`,
  );
  return `{\n  "format": "returnn-migrate/weight-map",\n  "version": 1,\n  "parameters": {\n${lines.join(",\n")}\n  }\n}\n`;
}

export const exampleMap = mapFile({
  "first.weight": "first/W",
  "first.bias": "first/b",
  "second.weight": "second/W",
  "second.bias": "second/b",
  "norm.scale": "norm/scale",
  "norm.bias": "norm/bias",
  "last.weight": "output/W",
  "last.bias": "output/b",
});

/** Writes the files into a new folder, and gives the path of any file there. */
export function folderWith(files: Record<string, string | object>): (name?: string) => string {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(
      join(folder, name),
      typeof content === "string" ? content : JSON.stringify(content, null, 2),
    );
  }
  return (name = "") => join(folder, name);
}

/** Fails if `from` is not there, so that no test passes on an edit that was never made. */
export function edited(
  text: string,
  ...edits: (readonly [from: string | RegExp, to: string])[]
): string {
  return edits.reduce((before, [from, to]) => {
    const after = typeof from === "string" ? before.replaceAll(from, to) : before.replace(from, to);
    if (after === before) throw new Error(`there is no ${from} to replace`);
    return after;
  }, text);
}

export function exampleFolder(model = exampleModel, others: Record<string, string | object> = {}) {
  return folderWith({
    "net.json": exampleNet,
    "model.ts": model,
    "model.map.json": exampleMap,
    ...others,
  });
}
