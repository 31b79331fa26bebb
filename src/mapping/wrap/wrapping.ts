import type { Data } from "../../legacy/graph/data";
import { Dim } from "../../legacy/graph/dim";
import type { Layer } from "../../legacy/graph/frame";
import { type Node, reachable } from "../../legacy/graph/node";
import type { Variable } from "../../legacy/graph/variable";
import type { Net } from "../../legacy/net";
import {
  attributeOfVariable,
  keyOfInput,
  keysRead,
  logitsSuffix,
  resolveStandalone,
  softmaxInput,
} from "../../legacy/standalone";
import { settingBehind } from "../../read/config-keys";
import { stringsIn } from "../../read/document";
import { Dict, DimTag, PairDict, PythonObject, type Value } from "../../read/values";
import { InputError, quote } from "../../support/problems";
import type { NetIndex, Unit } from "./unit";

/** All that a call of `nn.makeLayer` needs. */
export interface Wrapping {
  readonly unit: Unit;
  /** By name; the last is the layer itself, and the others stand beside it. */
  readonly dicts: Dict;
  readonly inputs: ReadonlyMap<string, Layer>;
  /** The input that a search can stand in for. */
  readonly searched?: string;
  /** The layer itself first. */
  readonly outputs: readonly {
    readonly layer: Layer;
    readonly data: Data;
    readonly isLogits: boolean;
  }[];
  /** By attribute. */
  readonly variables: Readonly<Record<string, Variable>>;
  readonly tags: ReadonlyMap<DimTag, Dim>;
}

const lossOptions = ["loss", "loss_opts", "loss_scale", "loss_only_on_non_search"];

/** Throws an InputError if the unit does not mean the same once it is out of its net. */
export function planWrapping(index: NetIndex, unit: Unit): Wrapping {
  const { graph } = index;
  const refuse = (message: string): never => {
    throw new InputError({
      position: unit.members[0].position,
      layer: unit.members[0].path,
      message,
    });
  };
  const [entangled] = unit.entangled;
  if (entangled !== undefined)
    refuse(`${quote(entangled)} shares its parameters, its state or an inner value`);
  const own = [...unit.nodes].filter((node) => node.frame === unit.frame);
  if (unit.frame.parent && own.some(needsItsLoop)) refuse("it depends on the steps of its loop");

  const name = (layer: Layer): string => layer.path.slice(unit.prefix.length);
  const dicts = new Dict(
    unit.members.map((layer) => [
      name(layer),
      standaloneDict(index, layer.dict as Dict, layer.path),
    ]),
  );
  const setting = settingBehind(graph.config.settings, [...stringsIn(dicts)]);
  if (setting) refuse(`it depends on the config's ${setting}, which a wrapped layer cannot see`);
  const tags = new Map<DimTag, Dim>();
  forEachValue(dicts, (value) => {
    if (value instanceof DimTag) tags.set(value, graph.dimOf(value));
    if (value instanceof PythonObject && graph.options.bindings?.get(value.name) !== "identity") {
      refuse(`it needs the Python object ${quote(value.name)}`);
    }
  });
  const layers = [
    ...new Set([unit.members[unit.members.length - 1], ...unit.exits.map((exit) => exit.layer)]),
  ];
  // Probabilities can be too small for a float, so a loss needs the logits themselves.
  const withLogits = layers.filter(
    (layer) =>
      layer.node.frame === unit.frame &&
      unit.exits.some((exit) => exit.layer === layer && exit.isLogits),
  );
  const identities = [...(graph.options.bindings ?? [])].filter(
    ([, target]) => target === "identity",
  );
  const resolved = resolveStandalone({
    layers: dicts,
    inputs: new Map([...unit.inputs].map(([key, layer]) => [key, layer.data])),
    outputs: [...layers.map(name), ...withLogits.map((layer) => name(layer) + logitsSuffix)],
    dims: tags,
    behaviorVersion: graph.behaviorVersion,
    options: { bindings: new Map(identities), layerClasses: graph.options.layerClasses },
  });
  const unwritten = resolved.graph.layers.find((layer) => layer.toWrite)?.toWrite;
  if (unwritten) refuse(`it needs the Python function ${quote(unwritten.name)}`);

  const outputs = [...layers, ...withLogits].map((layer, position) => {
    const isLogits = position >= layers.length;
    const logits = isLogits ? softmaxInput(layer.node) : undefined;
    const exit = logits ?? unit.exits.find((one) => one.layer === layer)?.node ?? layer.node;
    const data = orderedLike(exit.data, (logits ?? layer).data, resolved.outputs[position].data);
    return { layer, isLogits, data: data ?? refuse("its shape depends on the layers around it") };
  });
  const [read, readInSearch] = [
    keysRead(resolved.outputs),
    keysRead(resolved.outputs, "searching"),
  ];
  const inputs = new Map([...unit.inputs].filter(([key]) => read.has(keyOfInput(key))));
  const searched = [...inputs.keys()].find(
    (key) => keyOfInput(key) === graph.search?.target && !readInSearch.has(keyOfInput(key)),
  );
  const variables = matchVariables(graph, unit, [...resolved.graph.variables.values()]);
  return {
    unit,
    dicts,
    inputs,
    searched,
    outputs,
    tags,
    variables: variables ?? refuse("its variables depend on the layers around it"),
  };
}

function needsItsLoop(node: Node): boolean {
  const isStepwise = ["choice", "unstack", "stepIndex"].includes(node.operation.name);
  return isStepwise || node.namedDims.includes(Dim.singleStep);
}

/** The exit's dims in the order in which the layer gives them: the axes of its loops, then its own. */
function orderedLike(exit: Data, own: Data, standalone: Data): Data | undefined {
  const dims = [...exit.dims.filter((dim) => !own.has(dim)), ...own.dims];
  const fits =
    dims.length === standalone.dims.length &&
    dims.every((dim, axis) => dim.size === standalone.dims[axis].size);
  return fits ? exit.with({ dims }) : undefined;
}

/** Within the whole net their names may have more in front. */
function matchVariables(
  graph: Net,
  unit: Unit,
  standalone: Variable[],
): Record<string, Variable> | undefined {
  const nodes = graph.layers.filter(({ path }) => unit.has(path)).map(({ node }) => node);
  const own = [...reachable(nodes)]
    .filter((node) => unit.has(node.layer))
    .flatMap((node) => node.variables);
  const pairs = standalone.map((inner) => {
    const { name, shape } = inner;
    const candidates = own.filter(
      (other) => `/${other.name}`.endsWith(`/${name}`) && `${other.shape}` === `${shape}`,
    );
    return [
      attributeOfVariable(inner),
      candidates.sort((a, b) => a.name.length - b.name.length)[0],
    ] as const;
  });
  return pairs.every(([, variable]) => variable) ? Object.fromEntries(pairs) : undefined;
}

/** The dict without its losses, which the model computes with nn, and with the sizes that they implied. */
function standaloneDict(index: NetIndex, dict: Dict, path: string): Dict {
  const copy = new Dict([...dict].filter(([key]) => !lossOptions.includes(key)));
  const layer = index.byPath.get(path);
  const className = dict.get("class");
  for (const key of ["unit", "subnetwork"]) {
    const inner = dict.get(key);
    if (!(inner instanceof Dict) || inner.has("class")) continue;
    const used = [...inner].filter(([name]) => index.byPath.has(`${path}/${name}`));
    copy.set(
      key,
      new Dict(
        used.map(([name, part]) => [name, standaloneDict(index, part as Dict, `${path}/${name}`)]),
      ),
    );
  }
  if (dict.get("loss") && index.parentOf(path)) copy.set("is_output_layer", true);
  const needsTarget =
    className === "choice" || (className === "rec" && dict.get("unit") instanceof Dict);
  const size = layer?.data.feature?.size;
  const isSizedByTarget =
    (dict.get("loss") || dict.get("target")) && layer?.variables.length && !needsTarget;
  if (isSizedByTarget && size && !dict.has("out_dim")) copy.set("n_out", size);
  if (!needsTarget) copy.delete("target");
  // JavaScript has no `1.0`.
  if (className === "constant" && layer) copy.set("dtype", layer.data.dtype);
  return copy;
}

export function forEachValue(value: Value, visit: (value: Value) => void): void {
  visit(value);
  const parts =
    value instanceof Dict
      ? [...value.values()]
      : value instanceof PairDict
        ? value.pairs.flat()
        : value;
  if (Array.isArray(parts)) for (const part of parts) forEachValue(part, visit);
}
