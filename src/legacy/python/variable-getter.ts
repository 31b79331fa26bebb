// The `custom` function of `reuse_params`, which gives a layer its weights.
import type { PythonObject } from "../../read/values";
import { quote } from "../../support/problems";
import { Data } from "../graph/data";
import type { Variable } from "../graph/variable";
import { squeezed } from "../layers/axes/views";
import { variableBehind } from "../layers/sources/stored";
import type { LayerBuilder } from "../resolve/builder";
import { ownedBy, type VariableRequest } from "../resolve/reuse";
import { variableValue } from "../run/core-operations";
import { realDims } from "./objects/axis";
import { fromConfig } from "./objects/config-values";
import { asTensor, freshDims, Tensor } from "./objects/tensor";
import { Translation } from "./translation";
import {
  apply,
  asInteger,
  asList,
  asText,
  builtin,
  Builtin,
  Namespace,
  type Py,
  PythonError,
  Untranslatable,
} from "./values";

export function customVariable(
  layer: LayerBuilder,
  getter: PythonObject,
  request: VariableRequest,
  owner: string | undefined,
): Variable {
  try {
    return called(layer, getter, request, owner);
  } catch (error) {
    if (!(error instanceof Untranslatable || error instanceof PythonError)) throw error;
    return layer.fail(
      `in ${quote(getter.name)}, which gives it the parameter ${quote(request.key)}, ${error.message}`,
      "Such a function can return a variable, transposed, reshaped or as it is. Write anything else as layers.",
      "reuse_params",
    );
  }
}

function called(
  layer: LayerBuilder,
  getter: PythonObject,
  { key, fullName, shape, declare }: VariableRequest,
  owner: string | undefined,
): Variable {
  const translation = new Translation(layer);
  const tensorOf = (variable: Variable): Tensor => {
    const data = new Data({ dims: freshDims(layer, variable.shape) });
    return new Tensor(layer, layer.add(variableValue, { variable }, data));
  };
  const layerNamed = (reference: string): Py => {
    const parameters = new (class extends Namespace {
      override item(name: Py): Py {
        const variable = ownedBy(layer, reference, asText(name), () => {
          throw new Untranslatable(`${quote(reference)} is not built yet, as it reads this layer`);
        });
        if (variable) return tensorOf(variable);
        throw new PythonError(`${quote(reference)} has no parameter ${quote(asText(name))}`);
      }
    })("a layer's parameters", {});
    return new Namespace("a layer", { params: () => parameters, name: () => reference });
  };
  const network = new Namespace("the network", {
    get_layer: () => builtin("get_layer", "layer_name", (name) => layerNamed(asText(name))),
  });
  const create = new Builtin("getter", ({ positional, keywords }) => {
    const sizes = asList(keywords.get("shape") ?? positional[1] ?? null).map(asInteger);
    const name = asText(keywords.get("name") ?? positional[0] ?? null);
    // RETURNN trains a variable only for the layer in whose scope it lies.
    return tensorOf(declare(name, sizes, layer.trainable && name.startsWith(layer.parameterScope)));
  });
  const keywords = new Map<string, Py>([
    ["base_layer", new Namespace("the layer", { name: () => layer.name, network: () => network })],
    ["reuse_layer", owner === undefined ? null : layerNamed(owner)],
    ["full_name", fullName],
    ["name", key],
    ["shape", [...shape]],
    ["dtype", "float32"],
    ["getter", create],
  ]);
  const x = asTensor(layer, apply(fromConfig(translation, getter), { positional: [], keywords }));
  const dims = realDims(x.axes);
  const unlisted = x.node.data.dims.filter((dim) => !dims.includes(dim));
  const variable = variableBehind(squeezed(layer, x.node, unlisted), dims);
  if (!variable) throw new Untranslatable("the result is computed, and no variable");
  return variable.arranged([{ op: "reshape", shape: x.axes.map((axis) => axis?.size ?? 1) }]);
}
