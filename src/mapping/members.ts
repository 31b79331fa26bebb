import type { Initializer, Variable as OldVariable } from "../legacy/graph/variable";
import { attribute, expression, literal, nn, variable } from "../program/build";
import type { Expression, Member, Variable } from "../program/program";
import type { AttributeName, Computed, Holding, InstanceOf, TypeName } from "../program/vocabulary";
import { type Problem, quote } from "../support/problems";
import type { WeightSource, WeightStep } from "../weights/weight-source";
import { unless } from "./translation";

/** An old variable, or the steps that make a parameter of it. */
export type Weight =
  OldVariable | { readonly variable: OldVariable; readonly steps: readonly WeightStep[] };

type Adjustment = AttributeName<InstanceOf<"Parameter">>;

export interface ModuleRequest<Instance = unknown> {
  /** The call that makes it, usually from `construct`. */
  readonly value: Expression & Holding<Instance>;
  /** Its type in nn, where a function makes it. */
  readonly libraryType?: TypeName;
  /** By attribute chain; `""` for a parameter by itself. */
  readonly weights: Readonly<Record<string, Weight | undefined>>;
  readonly role?: string;
  readonly comment?: string;
}

/** The model's modules and parameters. Layers that shared variables share these. */
export class MemberTable {
  readonly members: Member<WeightSource>[] = [];
  readonly notices: Problem[] = [];
  private readonly modules = new Map<string, Variable>();
  private readonly parameters = new Map<OldVariable, Expression>();
  private readonly transposed = new Map<OldVariable, boolean>();
  private readonly copied = new Set<OldVariable>();

  /** The parameter that already holds this variable, if there is one. */
  parameterOf(old: OldVariable): Expression | undefined {
    return this.parameters.get(old);
  }

  /** Whether `parameterOf` gives the variable transposed. */
  holdsTransposed(old: OldVariable): boolean {
    return this.transposed.get(old) ?? false;
  }

  /** The module that was made for the same `identity`, or a new one. */
  module<Instance>(
    layer: string,
    identity: string,
    request: () => ModuleRequest<Instance>,
  ): Variable & Holding<Instance> {
    const known = this.modules.get(identity);
    if (known) return known;
    const { value, libraryType, weights, role, comment } = request();
    const made = variable("member", layer, role);
    const sources: Record<string, WeightSource> = {};
    const assignments: [string[], Expression][] = [];
    const used = new Set<OldVariable>();
    for (const [chain, weight] of Object.entries(weights)) {
      if (!weight) continue;
      const { variable: given, steps: own } =
        "variable" in weight ? weight : { variable: weight, steps: [] };
      const [old, steps] = [given.stored, [...given.steps, ...own]];
      const path = chain === "" ? [] : chain.split(".");
      sources[chain] = steps.length ? { variable: old.name, steps } : { variable: old.name };
      if (own.every(({ op }) => op === "transpose")) {
        this.parameters.set(given, path.reduce(attribute, expression(made)));
        this.transposed.set(given, own.length > 0);
      }
      if (this.copied.has(old)) this.noteUntied(layer, old);
      used.add(old);
      const adjust = (key: Adjustment, to: Expression): void =>
        void assignments.push([[...path, key], to]);
      for (const key of ["noise", "dropout"] as const) {
        const setting = key === "noise" ? "weightNoise" : "weightDropout";
        if (old[key]) adjust(key, literal(old[key], setting));
      }
      if (libraryType || chain === "runningMean" || chain === "runningVariance") continue;
      if (old.l2) adjust("weightDecay", literal(old.l2, "weightDecay"));
      if (!old.trainable) adjust("trainable", literal(false));
    }
    for (const old of used) this.copied.add(old);
    this.members.push({
      variable: made,
      value,
      libraryType,
      assignments,
      weights: sources,
      layer,
      comment,
    });
    this.modules.set(identity, made);
    return made;
  }

  private noteUntied(layer: string, old: OldVariable): void {
    const message = `it gets its own copy of the shared ${quote(old.name)}, so training would untie the two`;
    this.notices.push({ layer, message });
  }
}

const camelCase = {
  fan_in: "fanIn",
  fan_out: "fanOut",
  fan_avg: "fanAvg",
  uniform: "uniform",
  normal: "normal",
  truncated_normal: "truncatedNormal",
} as const;

/** For a matrix that the model holds transposed, where its inputs and outputs change places. */
export function transposedInitial({ initializer }: OldVariable): Computed | number | undefined {
  if (initializer?.kind !== "varianceScaling") return initialOf({ initializer });
  const mode = ({ fan_in: "fan_out", fan_out: "fan_in", fan_avg: "fan_avg" } as const)[
    initializer.mode
  ];
  return initialOf({ initializer: { ...initializer, mode } });
}

/** Whether the parts of this matrix would be spread otherwise if each were drawn by itself. */
export function jointInit({ start }: OldVariable): true | undefined {
  const dependsOnRows =
    start.kind === "orthogonal" || (start.kind === "varianceScaling" && start.mode !== "fan_out");
  return dependsOnRows || undefined;
}

/** An option such as `weightInit`; nothing where the old layer had its default. */
export function initialOf(
  old: { initializer?: Initializer } | undefined,
): Computed | number | undefined {
  const initializer = old?.initializer;
  switch (initializer?.kind) {
    case undefined:
    case "blocks":
      return undefined;
    case "constant":
      return initializer.value;
    case "normal": {
      const { mean, deviation, truncated } = initializer;
      return nn("init.normal", {
        mean: unless(mean, 0),
        stddev: deviation,
        truncated: unless(truncated, false),
      });
    }
    case "uniform":
      return nn("init.uniform", { min: initializer.low, max: initializer.high });
    case "orthogonal":
      return nn("init.orthogonal", { gain: unless(initializer.gain, 1) });
    case "varianceScaling": {
      const { scale, mode, distribution } = initializer;
      if (scale === 1 && mode === "fan_avg" && distribution === "uniform") return nn("init.Glorot");
      return nn("init.VarianceScaling", {
        scale,
        mode: camelCase[mode],
        distribution: camelCase[distribution],
      });
    }
  }
}
