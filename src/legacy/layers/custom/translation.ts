import type { NumericArray } from "../../../read/values";
import { Data } from "../../graph/data";
import type { LayerBuilder } from "../../resolve/builder";
import { array } from "../sources";
import { type ConfigObject, configObject } from "./config-values";
import { DataObject } from "./data-object";
import { imported } from "./library";
import { asDType } from "./library/entry";
import { dataConstructor } from "./out-type";
import { Interpreter } from "./python/interpreter";
import { type Arguments, Builtin, invoke, Namespace, type Py, PythonError } from "./python/values";
import { freshDims, Tensor } from "./tensor";

/** What the Python of one layer shares while it becomes nodes. */
export class Translation {
  readonly interpreter = new Interpreter((path) => this.importName(path));

  constructor(readonly layer: LayerBuilder) {}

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
    return new Namespace("the network", {
      get_config: () => new Builtin("get_config", () => configObject(this)),
      _config: () => configObject(this),
    });
  }

  arrayTensor({ values, shape, dtype }: NumericArray): Tensor {
    const data = new Data({ dims: freshDims(this.layer, shape), dtype: asDType(dtype) });
    return new Tensor(this.layer, this.layer.add(array, { values }, data));
  }

  callConfigFunction(callee: ConfigObject, args: Arguments): Py {
    const binding = this.layer.scope.resolver.options.bindings?.get(callee.object.name);
    if (binding !== "identity") return callee.closure().call(args);
    const source = args.keywords.get("source");
    const [first] = tensorsIn(
      source ? { positional: [invoke(source, 0)], keywords: new Map() } : args,
    );
    if (!first)
      throw new PythonError(
        `${callee.description} is bound to the identity, but is given no tensor`,
      );
    return first;
  }
}

function tensorsIn({ positional, keywords }: Arguments): Tensor[] {
  return [...positional, ...keywords.values()]
    .map((value) => (value instanceof DataObject ? value.tensor : value))
    .filter((value) => value instanceof Tensor);
}
