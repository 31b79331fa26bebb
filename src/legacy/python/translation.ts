import type { NumericArray } from "../../read/values";
import { quote } from "../../support/problems";
import { Data } from "../graph/data";
import type { Node } from "../graph/node";
import { pythonCalls, pythonNames } from "../layers/eval/calls";
import { callUserFunction, sourceOf, type UserCall } from "../layers/eval/user-function";
import { array } from "../layers/sources/values";
import { globalStep } from "../layers/training/layers";
import type { LayerBuilder } from "../resolve/builder";
import { behindViews } from "../run/core-operations";
import { Interpreter } from "./interpreter";
import { imported } from "./library";
import { asDType } from "./library/entry";
import { configObject, type ConfigObject } from "./objects/config-values";
import { DataObject } from "./objects/data-object";
import { dataConstructor } from "./objects/out-type";
import { asTensor, freshDims, Tensor } from "./objects/tensor";
import { byTraining, unmatched } from "./random-masks";
import {
  type Arguments,
  builtin,
  Builtin,
  invoke,
  Namespace,
  numberIn,
  type Py,
  PythonError,
  Untranslatable,
} from "./values";

/** What the Python of one layer shares while it becomes nodes. */
export class Translation {
  readonly interpreter = new Interpreter((path) => this.importName(path));
  /** Whether a call of a config function with no translation becomes a function for the user. */
  leavesToUser = false;
  private readonly firstNode: number;
  private depth = 0;

  constructor(readonly layer: LayerBuilder) {
    this.firstNode = layer.scope.frame.nodes.length;
  }

  importName(path: string): Py {
    return imported(this, path);
  }

  special(name: string): Py | undefined {
    if (name === "returnn.config.global_config") return configObject(this);
    if (name === "returnn.get_global_config") return new Builtin(name, () => configObject(this));
    if (name === "returnn.Data") return dataConstructor;
    return undefined;
  }

  get network(): Py {
    const { layer } = this;
    return new Namespace("the network", {
      get_config: () => new Builtin("get_config", () => configObject(this)),
      _config: () => configObject(this),
      get_root_network: () => builtin("get_root_network", "", () => this.network),
      global_train_step: () =>
        new Tensor(layer, layer.add(globalStep, {}, new Data({ dims: [], dtype: "int32" }))),
      cond_on_train: () =>
        builtin("cond_on_train", "fn_train fn_eval", (training, evaluating) =>
          byTraining(asTensor(layer, invoke(training)), asTensor(layer, invoke(evaluating))),
        ),
    });
  }

  arrayTensor({ values, shape, dtype }: NumericArray): Tensor {
    const data = new Data({ dims: freshDims(this.layer, shape), dtype: asDType(dtype) });
    return new Tensor(this.layer, this.layer.add(array, { values }, data));
  }

  /** The nodes made here that `result` is computed from, each after those that it reads. */
  nodesBehind(result: Node): Node[] {
    const needed = new Set([result]);
    const own = this.layer.scope.frame.nodes.slice(this.firstNode);
    for (const node of own.toReversed()) {
      if (needed.has(node)) for (const input of node.inputs()) needed.add(input);
    }
    return own.filter((node) => needed.has(node));
  }

  checkComplete(result: Node): void {
    const leftOver = this.nodesBehind(result).find((node) => node.is(unmatched));
    if (leftOver?.is(unmatched))
      throw new Untranslatable(`this use of ${leftOver.facts.what} has no translation`);
  }

  callConfigFunction(callee: ConfigObject, args: Arguments): Py {
    const { name } = callee.object;
    const binding = this.layer.scope.resolver.options.bindings?.get(name);
    if (binding === "identity") return this.identity(callee, args);
    try {
      if (binding !== undefined) throw new Untranslatable(`${quote(name)} is bound to a file`);
      return this.translated(callee, args);
    } catch (error) {
      const isLeft =
        error instanceof Untranslatable &&
        (binding !== undefined || (this.leavesToUser && this.depth === 0));
      const { named, first } = isLeft ? argumentsOf(callee, args) : { named: [], first: undefined };
      if (!first) throw error;
      const call = {
        name,
        args: named,
        reason: (error as Error).message,
        python: sourceOf(callee.object),
      };
      return first.with(callUserFunction(this.layer, call, first.node.data));
    }
  }

  private translated(callee: ConfigObject, args: Arguments): Py {
    const { nodes } = this.layer.scope.frame;
    const start = nodes.length;
    this.depth++;
    try {
      const result = callee.closure().call(args);
      if (this.depth === 1 && result instanceof Tensor) {
        this.checkComplete(result.node);
        const tensors = argumentsOf(callee, args).named.flatMap(({ name, value }) =>
          typeof value === "number" ? [] : [[behindViews(value), name] as const],
        );
        const call = { name: callee.object.name, parameterNames: new Map(tensors) };
        for (const node of nodes.slice(start)) pythonCalls.set(node, call);
      }
      return result;
    } finally {
      this.depth--;
    }
  }

  private identity(callee: ConfigObject, args: Arguments): Tensor {
    const { first } = argumentsOf(callee, args);
    if (!first)
      throw new PythonError(
        `${callee.description} is bound to the identity, but is given no tensor`,
      );
    this.layer.notice(
      `${quote(callee.object.name)} is bound to the identity, in training too: any augmentation that it did is dropped`,
      "Migrate the original config without --bind to keep it, or add nn.specAugment to the model.",
    );
    return first;
  }
}

/** The `source` function of an eval layer, which knows all the sources. */
export class SourceFunction extends Builtin {
  constructor(
    run: (args: Arguments) => Py,
    readonly all: () => Tensor[],
  ) {
    super("source", run);
  }
}

/** The tensors, numbers and flags of a call, in its order. */
export function argumentsOf(
  callee: ConfigObject | undefined,
  { positional, keywords }: Arguments,
): { named: UserCall["args"]; first?: Tensor } {
  const names = callee?.parameterNames ?? [];
  const given = [
    ...positional.map((value, index): [string, Py] => [names[index] ?? "x", value]),
    ...keywords,
  ];
  const flat = given.flatMap(([name, value]): [string, Py][] => {
    if (value instanceof SourceFunction)
      return value.all().map((x) => [pythonNames.get(x.node) ?? x.node.layer, x]);
    return [[name, value instanceof DataObject ? value.tensor : value]];
  });
  const named = flat.flatMap(([name, item]) => {
    const value = item instanceof Tensor ? item.node : numberIn(item);
    return value === undefined ? [] : { name, value };
  });
  return { named, first: flat.map(([, value]) => value).find((value) => value instanceof Tensor) };
}
