// The user's RETURNN, holding one built net at a time.
import type { DType } from "../../legacy/graph/data";
import type { ValueAxis } from "../../legacy/run/options";
import type { NetConfig } from "../../read/values";
import { InputError, quote } from "../../support/problems";
import type { LabelledArray, Values } from "../checks/arrays";
import type { Objective } from "../checks/objective-checks";
import { arrayTypes } from "../trials/input-arrays";
import { changedVariables, type Outcome, type Trial, type Weights } from "../trials/trial";
import { encodeNet, type NetOptions } from "./encode";
import { PythonFailure, PythonProcess, type Reply } from "./process";

export interface InputDescription {
  /** Axes with equal `identity` are one dim. */
  readonly axes: readonly (Pick<ValueAxis, "kind" | "name"> & {
    size: number | null;
    identity: number;
  })[];
  readonly dtype: DType;
  /** Set if it is sparse. */
  readonly classes: number | null;
  readonly isTarget: boolean;
}

export interface VariableDescription {
  readonly shape: number[];
  readonly isEmbedding: boolean;
  /** Whether the updater gets it. False in a search. */
  readonly trainable: boolean;
}

export interface RunRequest extends Pick<Trial, "inputs" | "weights" | "gradients" | "earlier"> {
  /** One step of training, short of the update: `gradients` are then those of the objective. */
  readonly training?: boolean;
  /** Takes the place of all random floats. Otherwise they repeat from build to build. */
  readonly draws?: DrawTables;
}

/** A position draws the entry at the sum of its indices along the static axes, in a cycle. */
export type DrawTables = Readonly<Record<"uniform" | "normal", readonly number[]>>;

export interface ReturnnOutcome extends Outcome {
  /** The losses as they are scaled and normalised for training, plus L2 and other constraints. */
  readonly objective?: number;
  /** Whether random floats went into it. */
  readonly drew?: boolean;
  /** The part of the objective that is no loss. */
  readonly constraints?: number;
  /** Why there is no objective, though the losses ran. */
  readonly objectiveFailure?: string;
  /** After a step of training: the variables that no gradient changes. */
  readonly statistics?: ReadonlyMap<string, Float32Array>;
}

/** A net as RETURNN built it. */
export interface Description {
  readonly inputs: Readonly<Record<string, InputDescription>>;
  /** The float variables, without those that carry state from batch to batch. */
  readonly variables: Readonly<Record<string, VariableDescription>>;
  /** The paths of all its layers, also of those whose values stay inside a loop. */
  readonly layers: readonly string[];
  /** The layers with a whole value that are `output`, `is_output_layer` or carry a loss. */
  readonly outputs: readonly string[];
  /** Without those that only count errors, or need Sprint. */
  readonly losses: readonly string[];
  /** Why it has no losses and no trained variables, though its layers were built. */
  readonly lossFailure: string | null;
  /** Whether it was built for search and has a beam. */
  readonly decodes: boolean;
}

interface RunReply {
  layers: { path: string; dtype: DType; axes: LabelledArray["axes"] }[];
  gradients: string[];
  statistics: string[];
  objective?: string;
  constraints?: string;
  drew: boolean;
  objectiveFailure?: string;
  losses: { name: string; sum: string; normalized: string; scale: number }[];
  beams?: { labels: number[]; score: string }[][];
}

/** RETURNN could not build or run the net, but can go on to another. */
export class RefusedError extends InputError {}

/** Nothing if a loss lacks its target, or is not finite. */
export function objectiveOf({ objective, constraints }: ReturnnOutcome): Objective | undefined {
  const isFinite = objective !== undefined && Number.isFinite(objective);
  return isFinite && constraints !== undefined ? { total: objective, constraints } : undefined;
}

export function dtypeOf(values: Values): DType {
  return values instanceof Float32Array
    ? "float32"
    : values instanceof Int32Array
      ? "int32"
      : "bool";
}

const named = (names: string[], blobs: ArrayBuffer[]): Map<string, Float32Array> =>
  new Map(names.map((name, i) => [name, new Float32Array(blobs[i])]));

const verbs: Partial<Record<string, string>> = { build: "build", load: "load the weights of" };
const maxMessageLength = 600;
const bytesPerAssignment = 1 << 24;
const logHint = "MIGRATE_RETURNN_LOG=1 shows all that RETURNN prints.";

const shortened = (message: string): string =>
  message.replace(/\s+/g, " ").trim().slice(0, maxMessageLength);

export class Referee {
  private config?: NetConfig;
  private variables: Description["variables"] = {};
  private assigned?: Weights;

  private constructor(
    private readonly python: PythonProcess,
    /** Of RETURNN and TensorFlow. */
    readonly version: string,
  ) {}

  static async start(command = "python3"): Promise<Referee> {
    const python = new PythonProcess(command);
    try {
      return new Referee(python, (await python.receive<{ version: string }>()).body.version);
    } catch (error) {
      python.close();
      if (!(error instanceof PythonFailure)) throw error;
      throw new InputError({
        message: `the Python ${quote(command)} cannot import RETURNN with TensorFlow: ${error.message}`,
        hint: "Name one that can with --python PATH, or put RETURNN's checkout on PYTHONPATH.",
      });
    }
  }

  async build(config: NetConfig, options: NetOptions, search: boolean): Promise<Description> {
    [this.config, this.assigned] = [config, undefined];
    const { body } = await this.ask<Description>({
      action: "build",
      net: encodeNet(config, options),
      search,
    });
    this.variables = body.variables;
    return body;
  }

  /** The error for what cannot do without the losses. */
  lossRefusal(cause: string): RefusedError {
    return new RefusedError({
      position: { file: this.config?.file ?? "" },
      message: `RETURNN cannot build this net's losses: ${shortened(cause)}`,
      hint: logHint,
    });
  }

  /** Has RETURNN's engine build the net and load its checkpoints. Gives its variables' names. */
  async load(config: NetConfig, options: NetOptions, search: boolean): Promise<string[]> {
    [this.config, this.assigned] = [config, undefined];
    const request = { action: "load", net: encodeNet(config, options), search };
    return (await this.ask<{ names: string[] }>(request)).body.names;
  }

  async loadedValues(name: string): Promise<Float32Array> {
    return new Float32Array((await this.ask({ action: "values", name })).blobs[0]);
  }

  /** What needs an input that is not given is left out of the outcome. */
  async run(request: RunRequest): Promise<ReturnnOutcome> {
    const { inputs, weights, gradients = false, training = false, draws, earlier = [] } = request;
    for (const [step, batch] of earlier.entries())
      await this.askWith({ action: "carry_state", step }, batch, weights);
    const { body, blobs } = await this.askWith<RunReply>(
      { action: "run", gradients, training, draws, step: earlier.length },
      inputs,
      weights,
    );
    const layers = body.layers.map(({ path, dtype, axes }): [string, LabelledArray] => {
      const [values, defined] = blobs.splice(0, 2);
      const mask = defined.byteLength > 0 && { defined: new Uint8Array(defined) };
      return [path, { values: new arrayTypes[dtype](values), axes, ...mask }];
    });
    return {
      layers: new Map(layers),
      losses: new Map(
        body.losses.map(({ name, sum, normalized, scale }) => [
          name,
          { sum: Number(sum), normalized: Number(normalized), scale },
        ]),
      ),
      beams: body.beams?.map((beam) =>
        beam.map(({ labels, score }) => ({ labels, score: Number(score) })),
      ),
      objective: body.objective === undefined ? undefined : Number(body.objective),
      constraints: body.constraints === undefined ? undefined : Number(body.constraints),
      drew: body.drew,
      objectiveFailure: body.objectiveFailure,
      gradients: gradients ? named(body.gradients, blobs) : undefined,
      statistics: training ? named(body.statistics, blobs.slice(body.gradients.length)) : undefined,
    };
  }

  /** By variable, what RETURNN's own initialisers give. */
  async initialValues(): Promise<Map<string, Float32Array>> {
    this.assigned = undefined;
    const { body, blobs } = await this.ask<{ names: string[] }>({ action: "initial_values" });
    return named(body.names, blobs);
  }

  /** By key, the lengths that frame-wise losses demand of their targets. */
  async targetLengths(
    inputs: Trial["inputs"],
    weights: Weights,
  ): Promise<Record<string, number[]>> {
    const reply = await this.askWith<{ lengths: Record<string, number[]> }>(
      { action: "target_lengths" },
      inputs,
      weights,
    );
    return reply.body.lengths;
  }

  close(): void {
    this.python.close();
  }

  /** Small variables go together, and a large net is never held whole. */
  private async assign(weights: Weights): Promise<void> {
    const changed = changedVariables(this.assigned, weights);
    const waiting = Object.entries(this.variables).filter(
      ([name]) => changed?.includes(name) ?? true,
    );
    this.assigned = undefined;
    while (waiting.length > 0) {
      const values = new Map<string, Float32Array>();
      for (let bytes = 0; bytes < bytesPerAssignment && waiting.length > 0;) {
        const [[name, { shape }]] = waiting.splice(0, 1);
        const array = weights({ name, shape });
        values.set(name, array);
        bytes += array.byteLength;
      }
      await this.ask({ action: "assign", names: [...values.keys()] }, [...values.values()]);
    }
    this.assigned = weights;
  }

  private async askWith<Body>(
    request: { action: string } & Record<string, unknown>,
    inputs: Trial["inputs"],
    weights: Weights,
  ): Promise<Reply<Body>> {
    if (weights !== this.assigned) await this.assign(weights);
    const described = [...inputs].map(([key, { values, axes }]) => ({
      key,
      dtype: dtypeOf(values),
      axes,
    }));
    return this.ask(
      { ...request, inputs: described },
      [...inputs.values()].map(({ values }) => values),
    );
  }

  private async ask<Body>(
    request: { action: string } & Record<string, unknown>,
    arrays?: readonly Values[],
  ): Promise<Reply<Body>> {
    try {
      return await this.python.ask<Body>(request, arrays);
    } catch (error) {
      throw error instanceof PythonFailure
        ? this.explain(error, verbs[request.action] ?? "run")
        : error;
    }
  }

  private explain({ kind, message, layer }: PythonFailure, verb: string): RefusedError {
    const position = (layer && this.config?.network.keyPositions.get(layer.split("/")[0])) || {
      file: this.config?.file ?? "",
    };
    if (kind === "MissingObject") {
      return new RefusedError({
        position,
        layer,
        message: `RETURNN needs the Python function ${quote(message)}, which the net names but does not contain.`,
        hint: `Give the config that defines it, or --bind ${message}=identity.`,
      });
    }
    const cause = shortened(message);
    return new RefusedError({
      position,
      layer,
      message: `RETURNN cannot ${verb} this net: ${kind}${cause && `: ${cause}`}`,
      hint: logHint,
    });
  }
}
