import { parseExpression } from "../../../read/python/syntax";
import { Dict, PythonObject } from "../../../read/values";
import { didYouMean, InputError, quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import type { OptionValues } from "../../resolve/options";
import { type Broadcast, broadcast } from "../matching";
import { applyCast, type combineOptions, withBiasAndActivation } from "../math";
import { entryOf, fromConfig } from "./config-values";
import { DataObject, moved } from "./data-object";
import { entries } from "./library";
import { optionsOf, OutType, type TypeOptions } from "./out-type";
import { builtins } from "./python/builtins";
import { Environment } from "./python/environment";
import {
  apply,
  asInteger,
  builtin,
  isTrue,
  Namespace,
  type Py,
  PythonError,
  Untranslatable,
} from "./python/values";
import { asTensor, Tensor } from "./tensor";
import { Translation } from "./translation";

type EvalOptions = OptionValues<typeof combineOptions>;

/** Builds an `eval` layer, or a `combine` layer of that kind. */
export function buildEval(layer: LayerBuilder, options: EvalOptions): Node {
  const { eval: code, eval_locals: locals = new Dict() } = options;
  if (typeof code !== "string" && !(code instanceof PythonObject)) {
    return layer.fail(
      'it needs a string or a function as "eval"',
      'For example: "source(0) * 2".',
      "eval",
    );
  }
  try {
    return withBiasAndActivation(layer, new EvalLayer(layer, locals).build(code), options);
  } catch (error) {
    if (error instanceof Untranslatable) return layer.fail(error.message, undefined, "eval");
    if (!(error instanceof PythonError)) throw error;
    return layer.fail(
      `in its Python, ${error.message}`,
      error.hint ?? "Correct the code, or the layers that it reads.",
      "eval",
    );
  }
}

class EvalLayer {
  private readonly translation: Translation;
  private readonly sources: Node[];
  private readonly locals: Map<string, Py>;
  private broadcastSources?: Broadcast;
  private declared?: OutType;

  constructor(
    private readonly layer: LayerBuilder,
    locals: Dict,
  ) {
    this.translation = new Translation(layer);
    this.sources = withSettledTypes(layer, layer.sources());
    this.locals = new Map(
      [...locals.keys()].map((key) => [key, entryOf(this.translation, locals, key)]),
    );
  }

  build(code: string | PythonObject): Node {
    const given = new Map<string, Py>([
      ["source", this.sourceFunction],
      ["self", this.self],
      ...this.locals,
    ]);
    const result =
      typeof code === "string"
        ? this.evaluate(code, given)
        : apply(fromConfig(this.translation, code), { positional: [], keywords: given });
    return this.outType.conform(
      asTensor(this.layer, result instanceof DataObject ? result.tensor : result),
    );
  }

  private evaluate(code: string, given: ReadonlyMap<string, Py>): Py {
    const { translation } = this;
    const scope = new Environment((name) => {
      const value = given.has(name) ? given.get(name) : builtins.get(name);
      if (value !== undefined) return value;
      if (name === "tf" || name === "numpy") return translation.importName(name);
      const isCalled = new RegExp(`\\b${name}\\s*[(.]`).test(code);
      const hint = didYouMean(name, given.keys());
      if (entries.has(`returnn.${name}`) || (isCalled && !hint))
        return translation.importName(`returnn.${name}`);
      throw new PythonError(
        `the name ${quote(name)} is not defined`,
        hint ?? 'Give it in "eval_locals".',
      );
    });
    try {
      return translation.interpreter.evaluate(parseExpression(code.trim()), scope);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      throw new PythonError(error.problems[0].message, `Correct ${quote(code)}.`);
    }
  }

  private get sourceFunction(): Py {
    return builtin(
      "source",
      "i auto_convert enforce_batch_major as_data as_layer",
      (i, convert, batchMajor, asData, asLayer) => {
        const index = asInteger(i);
        if (!(index in this.sources)) {
          throw new PythonError(
            `source(${index}) is read, but it has ${this.sources.length} source(s)`,
            'Sources count from 0, in the order of "from".',
          );
        }
        if (isTrue(asLayer)) return this.sourceLayers[index];
        const laidOut = isTrue(convert ?? true)
          ? this.converted(index)
          : new Tensor(this.layer, this.sources[index]);
        const x = isTrue(batchMajor) ? moved(laidOut, Dim.batch, 0) : laidOut;
        return isTrue(asData) ? new DataObject(x) : x;
      },
    );
  }

  private get sourceLayers(): Py[] {
    return this.sources.map(
      (node) =>
        new Namespace("a layer", { output: () => new DataObject(new Tensor(this.layer, node)) }),
    );
  }

  private get self(): Py {
    return new Namespace("the layer", {
      name: () => this.layer.name,
      network: () => this.translation.network,
      sources: () => this.sourceLayers,
    });
  }

  /** A source with the axes of the output. */
  private converted(index: number): Tensor {
    const { dims } = this.outType;
    const node = this.outType.withoutGuesses(this.common.nodes[index]);
    if (node.data.dims.every((dim) => dims.includes(dim))) {
      return new Tensor(
        this.layer,
        node,
        dims.map((dim) => (node.data.has(dim) ? dim : null)),
      );
    }
    // Today's RETURNN refuses this. When it did not convert sources, features were always last.
    const own = this.sources[index];
    return moved(moved(new Tensor(this.layer, own), Dim.batch, 0), own.data.feature, -1);
  }

  private get common(): Broadcast {
    const none = { nodes: [], data: new Data({ dims: [] }) };
    this.broadcastSources ??= this.sources.length > 0 ? broadcast(this.layer, this.sources) : none;
    return this.broadcastSources;
  }

  private get outType(): OutType {
    if (this.declared) return this.declared;
    const { out_type } = this.layer.options;
    const isFunction = out_type instanceof PythonObject;
    const common = isFunction
      ? new Data({ dims: [...new Set(this.sources.flatMap((x) => x.data.dims))] })
      : this.common.data;
    this.declared = new OutType(this.layer, this.typeOptions(), common);
    return this.declared;
  }

  private typeOptions(): TypeOptions {
    const { layer, translation } = this;
    const outType = fromConfig(translation, layer.options.out_type ?? new Dict());
    if (outType instanceof Map) return outType;
    const keywords = new Map<string, Py>([
      ["sources", this.sourceLayers],
      ["name", layer.name],
      ["network", translation.network],
      ["n_out", layer.options.n_out ?? null],
      ...this.locals,
    ]);
    return optionsOf(apply(outType, { positional: [], keywords }));
  }
}

/** A loop's first trial takes a `prev:` of unknown type for floats, which would then stay so. */
function withSettledTypes(layer: LayerBuilder, sources: Node[]): Node[] {
  const isGuessed = (x: Node): boolean => x.data.dims.some((dim) => dim.traits.source === "guess");
  const known = sources.filter((x) => !isGuessed(x));
  const areWhole = known.length > 0 && known.every((x) => x.data.dtype === "int32");
  return sources.map((x) => (areWhole && isGuessed(x) ? applyCast(layer, x, "int32") : x));
}
