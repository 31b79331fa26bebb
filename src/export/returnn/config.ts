// Prints a RETURNN config.
import { Dim, type ExternData } from "../../nn";
import { DimTags } from "./dims";
import { Code, isLayer, isReference, type Layer, Net, type Options, type Value } from "./layers";
import type { Network } from "./names";
import { UnknownInitializer } from "./parameters";
import { layOut, type Piece, prefixed, pythonNumber, pythonString } from "./python";

/** Strict about axes and dim tags. No later version changes a layer as it is written here. */
const behaviorVersion = 21;

/** RETURNN builds a layer's sources by recursion, with about this many calls for each. */
const callsPerLayer = 10;

export interface ConfigParts {
  readonly comments: readonly string[];
  readonly externData: ExternData;
  /** The inputs that only training and scoring have. */
  readonly targets: readonly string[];
  readonly network: Network;
  /** Where the model computes other things in a search. */
  readonly searchNetwork?: Network;
  readonly searchOutput?: string;
}

class Printer {
  readonly dims = new DimTags();
  readonly needs = new Set<string>();

  value(value: Value, place?: [Network, Net]): Piece {
    if (value === null) return "None";
    if (typeof value === "boolean") return value ? "True" : "False";
    if (typeof value === "number") return pythonNumber(value);
    if (typeof value === "string") return pythonString(value);
    if (value instanceof Dim) return this.dims.spell(value);
    if (value instanceof Code) {
      if (value.needs) this.needs.add(value.needs);
      return value.text;
    }
    if (place && value instanceof Net) return this.net(place[0], value);
    if (place && isLayer(value)) return pythonString(pathOf(value, ...place));
    if (Array.isArray(value)) {
      return { open: "[", items: value.map((item) => this.value(item, place)), close: "]" };
    }
    const items = Object.entries(value as Options)
      .filter(([, item]) => item !== undefined && !(item instanceof UnknownInitializer))
      .map(([key, item]) => prefixed(`${pythonString(key)}: `, this.value(item, place)));
    return { open: "{", items, close: "}" };
  }

  net(network: Network, net: Net): Piece {
    const { layers, names, outputs } = network;
    const read = layers.flatMap(({ kind, options }) => (kind === "inner" ? [options.inner] : []));
    const kept = new Set([
      ...outputs.values(),
      ...read,
      ...(net.kind === "branch" ? net.required : []),
    ]);
    const own = layers.filter((layer) => layer.net === net && !isReference(layer));
    const items = own.map((layer) => {
      const name = names.get(layer) ?? "";
      const options = {
        class: layer.kind,
        ...layer.options,
        ...layer.loss,
        is_output_layer: (kept.has(layer) && name !== "output") || undefined,
      };
      return prefixed(`${pythonString(name)}: `, this.value(options, [network, net]));
    });
    return { open: "{", items, close: "}", isTall: true };
  }
}

/** How a layer of `reader` names `layer`. */
function pathOf(layer: Layer, network: Network, reader: Net): string {
  if (reader.parent && reader !== layer.net) return `base:${pathOf(layer, network, reader.parent)}`;
  const { kind, options } = layer;
  const of = (): string => pathOf(options.of as Layer, network, reader);
  if (kind === "data") return `data:${options.key as string}`;
  if (kind === "step") return ":i";
  if (kind === "prev") return `prev:${of()}`;
  if (kind === "part") return `${of()}/${options.part as string}`;
  if (kind === "inner") return `${of()}/${network.names.get(options.inner as Layer)}`;
  return network.names.get(layer) ?? "";
}

export function printConfig(parts: ConfigParts): string {
  const { externData, targets, network, searchNetwork } = parts;
  const printer = new Printer();
  const assign = (name: string, piece: Piece, indent = ""): string =>
    layOut(prefixed(`${name} = `, piece), indent);
  const printNet = (each: Network, indent?: string): string => {
    const root = each.layers.find(({ net }) => net.kind === "root")?.net as Net;
    return assign("network", printer.net(each, root), indent);
  };
  const inputs = Object.entries(externData).map(([key, { dims, sparseDim, dtype }]) => {
    const options = {
      dim_tags: dims,
      sparse_dim: sparseDim,
      dtype: dtype ?? (sparseDim && "int32"),
      available_for_inference: !targets.includes(key),
    };
    return prefixed(`${pythonString(key)}: `, printer.value(options));
  });
  const mainInput = Object.keys(externData).find((key) => !targets.includes(key));
  const settings = Object.entries({
    use_tensorflow: true,
    behavior_version: behaviorVersion,
    default_input: Object.hasOwn(externData, "data") ? undefined : mainInput,
    target: targets.at(0),
    search_output_layer: parts.searchOutput,
    // RETURNN would compute the losses on the beam, where the targets do not fit.
    search_do_eval: parts.searchOutput === undefined ? undefined : false,
  }).flatMap(([name, value]) => (value === undefined ? [] : assign(name, printer.value(value))));
  const nets = [printNet(network)];
  if (searchNetwork) {
    nets.push(`if config.value("task", "train") == "search":\n${printNet(searchNetwork, "    ")}`);
  }
  const depth = network.layers.length * callsPerLayer;
  if (depth > 1000) {
    printer.needs.add("import sys");
    settings.push(`sys.setrecursionlimit(max(sys.getrecursionlimit(), ${depth + 1000}))`);
  }
  const { imports, definitions } = printer.dims;
  const sections = [
    ["#!rnn.py", ...parts.comments.map((line) => `# ${line}`)],
    [
      ...[...printer.needs].sort(),
      `from returnn.tf.util.data import ${[...imports].sort().join(", ")}`,
    ],
    settings,
    definitions,
    [assign("extern_data", { open: "{", items: inputs, close: "}", isTall: true })],
    ...nets.map((net) => [net]),
  ];
  return `${sections.map((lines) => lines.join("\n")).join("\n\n")}\n`;
}
