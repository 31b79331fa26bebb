import * as kernels from "../backend";
import type { Node } from "../legacy/graph/node";
import type { Variable } from "../legacy/graph/variable";
import { inputOptions, layerClass, type LayerClass } from "../legacy/resolve/layer-class";
import { option } from "../legacy/resolve/options";
import { operation } from "../legacy/run/operation";
import { Tagged } from "../legacy/run/tagged";
import { Dim, FeatureDim } from "../nn/core/dim";
import { expanded } from "../nn/core/layout";
import { wrap } from "../nn/core/primitive";
import { scope } from "../nn/core/scope";
import type { Tensor } from "../nn/core/tensor";
import { toPlain } from "../read/plain";
import { PairedDims } from "./paired-dims";

export interface LayerSetting<Options> {
  /** The layer's options, over the definition's defaults. */
  readonly options: Options;
  readonly inDim: Dim;
  /** Of the size `n_out`; without that, `inDim`. */
  readonly outDim: Dim;
}

export interface LayerCall<Options, Names extends string> extends LayerSetting<Options> {
  /** The input's time dim, if it has one. */
  readonly axis: Dim | undefined;
  readonly parameters: Readonly<Record<Names, Tensor>>;
}

export interface LayerDefinition<Options, Names extends string> {
  /** The class's own options, with their defaults. */
  readonly options?: Options;
  /** Its variables by their names in a checkpoint, within the layer. */
  readonly parameters?: (setting: LayerSetting<Options>) => Readonly<Record<Names, readonly Dim[]>>;
  /** Takes the concatenated sources. The result has their dims, with `outDim` in place of `inDim`. */
  readonly forward: (x: Tensor, call: LayerCall<Options, Names>) => Tensor;
}

/**
 * A layer class of your own, as `defineLayer` returns it. Export it for `--bind`, or pass it to
 * `makeLayer` in `classes`.
 */
export class DefinedLayer {
  /** @internal Use `nn.defineLayer`. */
  constructor(/** @internal */ readonly layerClass: LayerClass) {}
}

interface DefinedFacts {
  readonly x: Node;
  readonly variables: readonly Variable[];
}

/** Defines a layer class that RETURNN lacks, for `--bind CLASS=./file.ts` and `nn.makeLayer`. */
export function defineLayer<Options extends object, Names extends string = never>(
  name: string,
  definition: LayerDefinition<Options, Names>,
): DefinedLayer {
  const keys = Object.keys(definition.options ?? {});
  const own = Object.fromEntries(keys.map((key) => [key, option.any.optional]));
  return new DefinedLayer(
    layerClass({
      name,
      becomes: "`nn.makeLayer`",
      options: { ...inputOptions, ...own },
      build(layer) {
        const x = layer.input();
        const oldIn = layer.feature(x);
        const oldOut = layer.declaredOutDim() ?? oldIn;
        const written = [...layer.dict].filter(([key]) => keys.includes(key));
        const given = Object.fromEntries(
          written.map(([key, value]) => [key, toPlain(value).value]),
        );
        const inDim = FeatureDim("in", oldIn.fixedSize);
        const outDim = oldOut.size === oldIn.size ? inDim : FeatureDim("out", oldOut.fixedSize);
        const setting = { options: { ...definition.options, ...given } as Options, inDim, outDim };
        const shapes = Object.entries<readonly Dim[]>(definition.parameters?.(setting) ?? {});
        const variables = shapes.map(([key, dims]) =>
          layer.variable(
            key,
            dims.map((dim) => dim.size),
          ),
        );

        const compute = operation<DefinedFacts>(name, { x: "always" }, (run, facts, { data }) => {
          let result: kernels.tf.Tensor | undefined;
          scope(() => {
            const input = run.get(facts.x);
            const [paired, axes] = [new PairedDims(), run.describe(input)];
            // All other dims are spatial, so that `featureDim` is the input's.
            const dims = input.dims.map((dim, at) =>
              dim === oldIn ? inDim : paired.measured(dim, axes[at], "spatial"),
            );
            const parameters = Object.fromEntries(
              shapes.map(([key, shape], index) => [
                key,
                wrap(copy(run.weight(variables[index])), shape),
              ]),
            ) as Record<Names, Tensor>;
            const axis = x.data.time && dims[input.axis(x.data.time)];
            const y = definition.forward(wrap(copy(input.tensor), dims), {
              ...setting,
              axis,
              parameters,
            });
            const outDims = dims.map((dim) => (dim === inDim ? outDim : dim));
            result = kernels.tf.keep(copy(expanded(y.verifyOutShape(outDims), outDims)));
          });
          const value = copy(result as kernels.tf.Tensor);
          result?.dispose();
          return new Tagged(value, data.dims);
        });
        return layer.add(compute, { x, variables }, x.data.replacing(oldIn, oldOut));
      },
    }),
  );
}

/** A handle of its own on the same values, which its taker may free. */
function copy(tensor: kernels.tf.Tensor): kernels.tf.Tensor {
  return kernels.reshape(tensor, tensor.shape);
}
