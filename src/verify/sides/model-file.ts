import { written } from "../../backend";
import * as nn from "../../nn";
import { InputError, quote } from "../../support/problems";
import type { Problem } from "../../support/problems";
import { describeAxes } from "../checks/arrays";
import type { LabelledArray } from "../checks/arrays";
import { importTypeScript, userCodeError } from "./compile";
import { toInput } from "./model-tensors";
import { revealPrivateModules } from "./private-fields";
import type { ValuesOf } from "./runner";
import { openWeightsFor } from "./stored-weights";

type Arguments = Record<string, nn.Tensor | nn.SearchFunc>;
type Model = nn.Module & { forward(inputs: Arguments): unknown };

/** The state that one call returns under `name`, and that the next is given. */
export interface Stream {
  readonly name: string;
  state?: nn.CarriedState;
}

function noticeOfHidden(file: string, parameters: readonly string[]): Problem[] {
  if (parameters.length === 0) return [];
  const others = parameters.length > 1 ? ` and ${parameters.length - 1} more parameters` : "";
  const message = `#private fields hold ${quote(parameters[0])}${others}. Only the commands of migrate can see into them.`;
  const hint = "For loadWeights and training in a program of your own, use TypeScript's `private`.";
  return [{ position: { file }, message, hint }];
}

/** A model as it is on disk: compiled, imported and constructed. `preloadTypeScript` goes first. */
export class ModelFile {
  readonly externData: nn.ExternData;
  readonly defaultSearch?: Record<string, nn.SearchFunc>;
  readonly model: Model;
  readonly notices: readonly Problem[];
  protected readonly parameters: ReadonlyMap<string, nn.Parameter>;

  constructor(
    readonly file: string,
    source?: string,
  ) {
    const exported = importTypeScript(file, source);
    const { Model, externData, defaultSearch } = exported;
    const hint =
      "A model file exports `externData` and a class `Model`, as `migrate NET -o` writes them.";
    if (typeof Model !== "function") this.refuse("it exports no class named Model.", hint);
    const isSpec = (spec: nn.DataSpec | undefined): boolean =>
      Array.isArray(spec?.dims) && spec.dims.every((dim) => dim instanceof nn.Dim);
    if (typeof externData !== "object" || !externData || !Object.values(externData).every(isSpec)) {
      this.refuse("it exports no externData that gives each input's dims.", hint);
    }
    this.externData = externData as nn.ExternData;
    this.defaultSearch = defaultSearch as Record<string, nn.SearchFunc> | undefined;
    this.model = this.guarded(
      "the model's constructor threw",
      () => Reflect.construct(Model, []) as Model,
    );
    if (!(this.model instanceof nn.Module) || typeof this.model.forward !== "function") {
      this.refuse("its Model is no nn.Module with a method `forward`.", hint);
    }
    this.notices = noticeOfHidden(file, revealPrivateModules(this.model));
    this.parameters = new Map(this.model.namedParameters());
  }

  protected refuse(message: string, hint?: string): never {
    throw new InputError({ position: { file: this.file }, message, hint });
  }

  guarded<T>(during: string, compute: () => T): T {
    try {
      return compute();
    } catch (error) {
      throw userCodeError(error, this.file, during);
    }
  }

  parameterShapes(): Map<string, readonly number[]> {
    return new Map([...this.parameters].map(([name, { shape }]) => [name, shape]));
  }

  /** Those that `keeps` names have their first values. */
  assign(valuesOf: ValuesOf, keeps?: (name: string) => boolean): void {
    this.dispose();
    for (const [name, parameter] of this.parameters) {
      if (!keeps?.(name))
        parameter.adoptRaw(written(parameter.shape, (lent) => valuesOf(name, lent)));
    }
  }

  loadWeights(file: string, mayLack?: (name: string) => boolean): void {
    const stored = openWeightsFor(this.parameterShapes(), file, mayLack);
    try {
      this.assign(...stored.assignment);
    } finally {
      stored.close();
    }
  }

  dispose(): void {
    for (const parameter of this.parameters.values()) parameter.dispose();
  }

  /** The inputs that a search stands in for. */
  searchTargets(): string[] {
    return Object.keys(this.defaultSearch ?? {});
  }

  /** The tensors that `forward` returns, by name. To be called within `nn.scope`. */
  forward(
    arrays: ReadonlyMap<string, LabelledArray>,
    search = false,
    stream?: Stream,
  ): Map<string, nn.Tensor> {
    if (search && !this.defaultSearch) {
      this.refuse(
        "it exports no defaultSearch, so it cannot search.",
        "Only a net with a choice layer has one.",
      );
    }
    const inputs = [...arrays].flatMap(([key, array]) => {
      if (!Object.hasOwn(this.externData, key)) return [];
      const spec = this.externData[key];
      const tensor = this.guarded(`its input ${quote(key)} could not be made`, () =>
        toInput(spec, array),
      );
      if (tensor) return [[key, tensor] as const];
      const hint =
        "Is it the model of this net? If it was migrated with --data, give the same here.";
      return this.refuse(
        `its input ${quote(key)} has the dims [${spec.dims.join(", ")}], and the net's is ${describeAxes(array.axes)}.`,
        hint,
      );
    });
    const given: Arguments = Object.fromEntries(inputs);
    for (const [key, decode] of Object.entries((search && this.defaultSearch) || {})) {
      // A choice with `cheating` keeps the targets in its beam, if there are any.
      const withTargets: nn.SearchFunc = (candidates) => decode(candidates);
      given[key] = Object.assign(withTargets, decode, { targets: given[key] });
    }
    const carried = stream?.state ? { [stream.name]: stream.state } : {};
    const result = this.guarded("the model threw", () =>
      this.model.forward(Object.assign(given, carried)),
    );
    if (stream) stream.state = Object(result)[stream.name];
    if (result instanceof nn.Tensor) return new Map([["output", result]]);
    return new Map(Object.entries(result ?? {}).filter(([, value]) => value instanceof nn.Tensor));
  }
}
