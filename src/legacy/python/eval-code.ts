import { parseExpression, parseStatements } from "../../read/python/syntax";
import { Dict, PythonObject } from "../../read/values";
import { didYouMean, InputError, quote } from "../../support/problems";
import { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import { viewed } from "../layers/axes/views";
import { callUserFunction, sourceOf, userFunction } from "../layers/eval/user-function";
import { broadcast, type Broadcast } from "../layers/math/matching";
import type { LayerBuilder } from "../resolve/builder";
import { builtins } from "./builtins";
import { Environment } from "./environment";
import { entries } from "./library";
import { entryOf, fromConfig } from "./objects/config-values";
import { DataObject, moved } from "./objects/data-object";
import { layerObject } from "./objects/layer-object";
import { optionsOf, OutType, type TypeOptions } from "./objects/out-type";
import { asTensor, Tensor } from "./objects/tensor";
import { argumentsOf, SourceFunction, Translation } from "./translation";
import {
  apply,
  type Arguments,
  asInteger,
  asText,
  builtin,
  isTrue,
  Namespace,
  ordered,
  type Py,
  PythonError,
  Untranslatable,
} from "./values";

/** One reading of an eval layer's code. */
export class EvalCode {
  readonly translation: Translation;
  private readonly sources: Node[];
  private readonly given: Map<string, Py>;
  private readonly locals: Map<string, Py>;
  private broadcastSources?: Broadcast;
  private declared?: OutType;

  constructor(
    private readonly layer: LayerBuilder,
    private readonly code: string | PythonObject,
    locals: Dict,
    makeSources: () => Node[],
  ) {
    this.translation = new Translation(layer);
    this.sources = makeSources();
    this.locals = new Map(
      [...locals.keys()].map((key) => [key, entryOf(this.translation, locals, key)]),
    );
    this.given = new Map([["source", this.sourceFunction], ["self", this.self], ...this.locals]);
  }

  translate(): Node {
    const { code, given, layer, translation } = this;
    const value =
      typeof code === "string"
        ? this.evaluate(code, given)
        : apply(fromConfig(translation, code), { positional: [], keywords: given });
    const result = asTensor(layer, value instanceof DataObject ? value.tensor : value);
    translation.checkComplete(result.node);
    // What a user's function returns is known only where it is the layer's output.
    if (result.node.is(userFunction))
      return callUserFunction(layer, result.node.facts, this.expectedData);
    return this.outType.conform(result);
  }

  /** Leaves to the user the config functions that have no translation or, failing that, the whole layer. */
  leaveToUser(reason: string): Node {
    const { code, layer, translation } = this;
    translation.leavesToUser = true;
    try {
      return this.translate();
    } catch (error) {
      if (!(error instanceof Untranslatable || error instanceof PythonError)) throw error;
    }
    const name = typeof code === "string" ? layer.path : code.name;
    const { named, first } = argumentsOf(undefined, { positional: [], keywords: this.given });
    if (first && layer.scope.resolver.options.bindings?.get(name) === "identity")
      return viewed(layer, first.node, first.node.data);
    const python = typeof code === "string" ? code : sourceOf(code);
    return callUserFunction(layer, { name, args: named, reason, python }, this.expectedData);
  }

  get expectedData(): Data {
    try {
      return this.outType.data;
    } catch (error) {
      if (!(error instanceof Untranslatable) || this.sources.length === 0) throw error;
      const { data } = this.sources[0];
      this.layer.notice(
        `its out_type is not known, since ${error.message}`,
        `It is taken to be ${data}. Write it as a dict to correct that.`,
      );
      return data;
    }
  }

  private evaluate(code: string, given: ReadonlyMap<string, Py>): Py {
    const { translation } = this;
    // An expression can import only through `exec`.
    const exec = builtin("exec", "source", (text) => {
      const statements = parseStatements(asText(text));
      if (statements.some(({ kind }) => kind !== "import"))
        throw new Untranslatable("exec has a translation only for imports");
      return translation.interpreter.runBody(statements, scope);
    });
    const scope: Environment = new Environment((name) => {
      const value = given.has(name) ? given.get(name) : builtins.get(name);
      if (value !== undefined) return value;
      if (name === "exec") return exec;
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
    const read = (args: Arguments): Py => {
      const [i, convert, batchMajor, asData, asLayer] = ordered(
        "source",
        "i auto_convert enforce_batch_major as_data as_layer",
        args,
      );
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
    };
    return new SourceFunction(read, () => this.sources.map((x) => new Tensor(this.layer, x)));
  }

  private get sourceLayers(): Py[] {
    return this.sources.map((node) => layerObject(new Tensor(this.layer, node)));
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
