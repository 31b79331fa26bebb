import type { Dict, Value } from "../../read/values";
import { quote } from "../../support/problems";
import { Dim } from "../graph/dim";
import { Variable } from "../graph/variable";
import type { LayerBuilder } from "./builder";
import { readInitializer } from "./initializers";
import { perturbationOf } from "./perturbation";
import { reused, type VariableRequest } from "./reuse";

export interface VariableTraits {
  readonly role?: Variable["role"];
  /** The option that holds its initialiser. */
  readonly init?: Value;
  readonly usual?: Variable["usual"];
  readonly trainable?: boolean;
  readonly fanIn?: number;
  /** The dims behind a shape that is given in numbers. */
  readonly dims?: readonly Dim[];
  /** In place of the layer's own variable scope. */
  readonly scope?: string;
}

/** Makes a layer's variable, or finds the one that it shares by name or by `reuse_params`. */
export function declareVariable(
  layer: LayerBuilder,
  name: string,
  extents: readonly (Dim | number)[],
  traits: VariableTraits,
): Variable {
  const shape = extents.map((extent) => (extent instanceof Dim ? layer.sizeOf(extent) : extent));
  const dims = traits.dims ?? extents.filter((extent) => extent instanceof Dim);
  const { frame } = layer.scope;
  const fullName = (traits.scope ?? layer.variableScope) + name;
  if (layer.parameters.size === 0) noticeLostLetters(layer);
  const { parameterScope } = layer;
  const key = fullName.startsWith(parameterScope) ? fullName.slice(parameterScope.length) : name;
  const declare: VariableRequest["declare"] = (
    full,
    sizes = shape,
    trainable = layer.trainable,
  ) => {
    const options = { ...layer.options, reuse_params: undefined };
    const standIn = Object.create(layer, {
      options: { value: options },
      trainable: { value: trainable },
    }) as LayerBuilder;
    return String(sizes) === String(shape)
      ? declareVariable(standIn, full, extents, { ...traits, scope: "" })
      : declareVariable(standIn, full, sizes, { init: traits.init, scope: "" });
  };
  const request = { key, fullName, shape, extents, declare };
  const shared = reused(layer, request, layer.options.reuse_params) ?? frame.findVariable(fullName);
  // A trial of a loop with guessed sizes is thrown away, so it need not share.
  if (shared && !dims.some(isGuessed)) {
    const isWhole = (all: readonly Dim[]): boolean =>
      String(all.map(({ size }) => size)) === String(shape);
    // Dims that stand for some of the axes cannot be paired with those for all of them.
    const paired = isWhole(shared.dims) && !isWhole(dims) ? [] : shared.dims;
    paired.forEach((dim, index) => {
      if (dims[index] && dims[index].size !== dim.size) layer.learnSizes(dim, dims[index]);
      else if (dims[index] && dims[index] !== dim) frame.equalDims.push([dim, dims[index]]);
    });
    if (String(shared.shape) === String(shape)) return shared;
    return layer.fail(
      `it shares ${quote(shared.name)} of shape [${shared.shape}], but needs the shape [${shape}]`,
      "Give both layers the same sizes, or their own parameters.",
      "reuse_params",
    );
  }

  const fanIn = traits.fanIn ?? shape.slice(0, -1).reduce((product, size) => product * size, 1);
  const role = traits.role ?? (shape.length > 1 ? "weight" : "bias");
  const variable = new Variable(fullName, shape, role, fanIn, dims);
  variable.trainable = (traits.trainable ?? true) && layer.trainable;
  variable.usual = traits.usual;
  if (role !== "mean" && role !== "variance")
    Object.assign(variable, perturbationOf(layer, shape.length));
  if (traits.init !== undefined && traits.init !== null) {
    variable.initializer = readInitializer(traits.init);
    if (!variable.initializer) {
      variable.isStartUnknown = true;
      layer.notice(`the initialiser of ${quote(name)} is not known; the default takes its place`);
    }
  }
  frame.variables.set(fullName, variable);
  return variable;
}

/** RETURNN drops the letters outside ASCII from the names of variables. */
function noticeLostLetters(layer: LayerBuilder): void {
  const { name, options, scope } = layer;
  if (!/\P{ASCII}/u.test(name) || typeof options.name_scope === "string") return;
  const hint = "Give it an ASCII name or a name_scope.";
  const twin = [...scope.dict.keys()].find(
    (other) => other !== name && scopeName(other) === scopeName(name),
  );
  if (!/\p{ASCII}/u.test(name)) {
    layer.notice(
      "RETURNN cannot build a layer with no ASCII in its name; here it has its own weights",
      hint,
    );
  } else if (twin !== undefined) {
    const message = `RETURNN drops all but ASCII from names, so it shares its weights with ${quote(twin)}, and does here too`;
    layer.notice(message, hint);
  }
}

function isGuessed({ traits }: Dim): boolean {
  return traits.source === "guess" || (traits.derivation?.operands.some(isGuessed) ?? false);
}

/** A layer's name as RETURNN's variable scopes spell it. One that it cannot spell stays as it is. */
function scopeName(name: string): string {
  const plain = [...name].filter((letter) => letter < "\x80").join("");
  if (plain === "") return name;
  const escaped = plain.replace(/[:(){}&+\-*'" ,]/g, "__");
  return /^[_\-\\/]/.test(escaped) ? `.${escaped.charCodeAt(0)}.${escaped.slice(1)}` : escaped;
}

/** Where a layer's variables go, given its `name_scope`. Empty, or ending in a slash. */
export function variableScopeOf(outer: string, name: string, nameScope: Value | undefined): string {
  if (typeof nameScope !== "string") return `${outer}${scopeName(name)}/`;
  const scope = nameScope.startsWith("/") ? nameScope.slice(1) : outer + nameScope;
  return scope === "" || scope.endsWith("/") ? scope : `${scope}/`;
}

/** Recurrent layers keep their variables one level further in. */
export function parameterScopeOf(outer: string, name: string, dict: Dict): string {
  const nameScope = dict.get("name_scope");
  const isRecurrent = dict.get("class") === "rec" || dict.get("class") === "rnn_cell";
  const inner = isRecurrent && typeof nameScope !== "string" ? "rec/" : "";
  return variableScopeOf(outer, name, nameScope) + inner;
}
