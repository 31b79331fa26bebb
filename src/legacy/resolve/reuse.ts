// What `reuse_params` means for one variable.
import { Dict, DimTag, PythonObject, type Value } from "../../read/values";
import { quote } from "../../support/problems";
import type { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import type { Variable } from "../graph/variable";
import type { LayerBuilder } from "./builder";

export interface VariableRequest {
  /** As `map` and a layer's `params` name it: `W`, where a checkpoint has `layer/rec/W`. */
  readonly key: string;
  readonly fullName: string;
  readonly shape: readonly number[];
  /** Its shape again, with the dims of the axes that have one. */
  readonly extents: readonly (Dim | number)[];
  /** Makes a variable, or finds the one of that name. */
  declare(fullName: string, shape?: readonly number[], trainable?: boolean): Variable;
}

/** The parameter `key` of the layer `owner`. */
export function ownedBy(
  layer: LayerBuilder,
  owner: string,
  key: string,
  declare: (fullName: string, trainable: boolean) => Variable,
  mayBeBorrowed = true,
): Variable | undefined {
  // An owner that reads this layer cannot be built yet.
  const pending = layer.scope.pendingOwner(owner);
  if (pending) return declare(pending.parameterScope + key, pending.trainable);
  const { parameterScope, parameters } = layer.layer(owner, "reuse_params");
  const own =
    parameterScope === undefined ? undefined : layer.scope.frame.findVariable(parameterScope + key);
  if (own || !mayBeBorrowed) return own;
  // What the owner has borrowed is not its own to RETURNN, but can mean nothing else.
  return parameters.get(key) ?? parameters.get(`rec/${key}`);
}

/** The variable that `rule` gives, or nothing where the layer makes its own. */
export function reused(
  layer: LayerBuilder,
  request: VariableRequest,
  rule: Value | undefined,
): Variable | undefined {
  if (!rule) return undefined;
  const { key } = request;
  const options = rule instanceof Dict ? rule : new Dict([["reuse_layer", rule]]);
  const [custom, map, output, written] = ["custom", "map", "layer_output", "reuse_layer"].map(
    (option) => options.get(option),
  );
  const owner = typeof written === "string" ? written : undefined;
  if (custom instanceof PythonObject)
    return layer.scope.resolver.library.customVariable(layer, custom, request, owner);
  if (custom) return layer.refuse("reuse_params", 'Its "custom" must be a function.');
  if (map instanceof Dict && map.has(key)) return reused(layer, request, map.get(key));

  const mayCreate = options.get("auto_create_missing");
  const alike = (name: string, trainable: boolean): Variable =>
    request.declare(name, request.shape, trainable);
  const variable = owner === undefined ? undefined : ownedBy(layer, owner, key, alike, !mayCreate);
  if (variable) return variable;
  if (typeof output === "string") {
    const node = layer.read(output, "reuse_params");
    const tags = options.get("shape");
    const dims = Array.isArray(tags) ? axesOf(layer, node, tags) : node.data.dims;
    return givenVariable(layer, node, "reuse_params", dims, request.extents);
  }
  if (mayCreate) return undefined;
  return layer.fail(
    `reuse_params does not say where the parameter ${quote(key)} comes from`,
    "Name a layer that has it, or set auto_create_missing.",
    "reuse_params",
  );
}

/** The axes of `node` in the order of `tags`. Of two equal dims, each stands once. */
function axesOf(layer: LayerBuilder, node: Node, tags: readonly Value[]): Dim[] {
  const rest = new Set(node.data.dims);
  const dims = tags.flatMap((tag) => {
    const wanted = tag instanceof DimTag ? layer.dim(tag) : undefined;
    const dim =
      wanted && rest.has(wanted) ? wanted : [...rest].find((d) => d.base === wanted?.base);
    return dim && rest.delete(dim) ? dim : [];
  });
  if (rest.size === 0 && dims.length === tags.length) return dims;
  return layer.refuse("reuse_params", `Its "shape" must name the axes ${node.data}.`);
}

/** The variable behind a layer that supplies weights. `dims` are its axes that stand for `wanted`. */
export function givenVariable(
  layer: LayerBuilder,
  node: Node,
  key: string,
  dims: readonly Dim[],
  wanted: readonly (Dim | number)[] = [],
): Variable {
  const variable = layer.scope.resolver.library.variableBehind(node, dims);
  if (!variable) {
    return layer.fail(
      `its weights ${quote(node.layer)} are computed, and no variable`,
      "It takes a variable layer, which may be transposed, reshaped or reordered in equal parts.",
      key,
    );
  }
  for (const [index, extent] of wanted.entries()) {
    if (typeof extent !== "number" && extent.size === dims[index]?.size)
      layer.scope.frame.equalDims.push([dims[index], extent]);
  }
  return variable;
}
