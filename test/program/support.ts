import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { transformSync } from "esbuild";
import { migrate, verify } from "../../src";
import * as nn from "../../src/nn";
import { scratchFolder } from "../support/environment";

export type Layers = Record<string, Record<string, unknown>>;

const folder = scratchFolder();
let netCount = 0;

export function writeNet(network: Layers, config = {}): string {
  const file = join(folder, `net${netCount++}.json`);
  const externData = { data: { dim: 4 }, classes: { dim: 5, sparse: true } };
  writeFileSync(file, JSON.stringify({ extern_data: externData, ...config, network }));
  return file;
}

/** The model files that `migrateAndVerify` wrote. */
export const writtenModels: string[] = [];

/** The model's source, once it is known to compute what the net does. */
export async function migrateAndVerify(network: Layers, config = {}, checks = {}): Promise<string> {
  const net = writeNet(network, config);
  const model = net.replace(/\.json$/, ".ts");
  const { source } = await migrate(net, { output: model });
  writtenModels.push(model);
  const { status, firstDifference, problems } = await verify(net, { model, ...checks });
  expect({ status, firstDifference, problems }).toEqual({ status: "equal", problems: [] });
  return source;
}

export const classesOf = (source: string) =>
  [...source.matchAll(/^(?:export )?class (\S+)/gm)].map(([, name]) => name);

export const lineCount = (source: string) => source.split("\n").length - 1;

export function load(source: string) {
  const module = { exports: {} };
  const { code } = transformSync(source, { loader: "ts", format: "cjs", target: "es2022" });
  new Function("module", "require", code)(module, () => nn);
  return module.exports as Record<string, never>;
}

/** Builds a generated model with these options and runs it on two sequences. */
export async function runWith(source: string, options: object) {
  await nn.ready();
  const { Model, externData } = load(source);
  const model = new Model(options);
  const inputs = Object.entries<nn.DataSpec>(externData).map(([key, spec]) => {
    const frame = (at: number) =>
      spec.sparseDim
        ? 1 + (at % 2)
        : Array.from({ length: spec.dims[2].size }, (_, i) => Math.sin(at + i));
    const values = [8, 6].map((length) => Array.from({ length }, (_, at) => frame(at)));
    return [key, nn.input(spec, values)];
  });
  return { model, outputs: model.forward(Object.fromEntries(inputs)) };
}

export const linear = (from: string | string[], size: number, more = {}) => ({
  class: "linear",
  from,
  n_out: size,
  activation: "tanh",
  ...more,
});

export const add = (...from: string[]) => ({ class: "combine", kind: "add", from });

/** Adds a residual feed-forward module, and returns its last layer's name. */
export function feedForward(net: Layers, name: (part: string) => string, from: string, hidden = 6) {
  net[name("norm")] = { class: "layer_norm", from };
  net[name("up")] = linear(name("norm"), hidden, { dropout: 0.1, L2: 0.01 });
  net[name("down")] = linear(name("up"), 4, { activation: null });
  net[name("sum")] = add(from, name("down"));
  return name("sum");
}

export function selfAttention(
  net: Layers,
  name: (part: string) => string,
  from: string,
  more = {},
) {
  net[name("norm")] = { class: "layer_norm", from };
  const sizes = { num_heads: 2, total_key_dim: 4, n_out: 4 };
  net[name("heads")] = { class: "self_attention", from: name("norm"), ...sizes, ...more };
  net[name("sum")] = add(from, name("heads"));
  return name("sum");
}

export function transformer(depth: number, rename = (name: string) => name): Layers {
  const net: Layers = { [rename("embed")]: linear("data", 4) };
  let last = rename("embed");
  for (let block = 0; block < depth; block++) {
    last = selfAttention(net, (part) => rename(`enc${block}_att_${part}`), last);
    last = feedForward(net, (part) => rename(`enc${block}_ff_${part}`), last);
  }
  return { ...net, output: { class: "softmax", from: last, loss: "ce", target: "classes" } };
}

/** An encoder and a decoder whose blocks each have a state, and their own keys and values. */
export function transformerDecoder(depth: number): Layers {
  const net: Layers = { encoder: linear("data", 4) };
  const unit: Layers = { embed: linear("prev:output", 4, { activation: null }) };
  const heads = (from: string) => ({ class: "split_dims", from, axis: "F", dims: [2, 3] });
  let last = "embed";
  for (let block = 0; block < depth; block++) {
    const name = (part: string) => `dec${block}_att_${part}`;
    for (const part of ["key", "value"]) {
      net[name(`${part}_flat`)] = linear("encoder", 6, { activation: null });
      net[name(part)] = heads(name(`${part}_flat`));
    }
    const causal = { attention_left_only: true };
    last = selfAttention(unit, (part) => `dec${block}_self_${part}`, last, causal);
    const product = { red1: -1, red2: -1, var1: "T", var2: "T?" };
    Object.assign(unit, {
      [name("query_flat")]: linear(last, 6, { activation: null }),
      [name("query")]: heads(name("query_flat")),
      [name("energy")]: { class: "dot", from: [`base:${name("key")}`, name("query")], ...product },
      [name("weights")]: {
        class: "softmax_over_spatial",
        from: name("energy"),
        energy_factor: 0.5,
      },
      [name("heads")]: {
        class: "generic_attention",
        weights: name("weights"),
        base: `base:${name("value")}`,
      },
      [name("merged")]: { class: "merge_dims", from: name("heads"), axes: "static" },
      [name("out")]: linear(name("merged"), 4),
      [name("sum")]: add(last, name("out")),
    });
    last = feedForward(unit, (part) => `dec${block}_ff_${part}`, name("sum"));
  }
  unit.prob = { class: "softmax", from: last, loss: "ce", target: "classes" };
  unit.output = {
    class: "choice",
    from: "prob",
    target: "classes",
    beam_size: 2,
    initial_output: 0,
  };
  unit.end = { class: "compare", from: "output", value: 0 };
  return { ...net, output: { class: "rec", from: [], target: "classes", max_seq_len: 5, unit } };
}
