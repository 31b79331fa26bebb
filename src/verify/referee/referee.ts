// The user's RETURNN, holding one built net at a time.
import type { DType, ValueAxis } from "../../legacy/net";
import type { NetConfig } from "../../read/values";
import { InputError, quote } from "../../support/problems";
import type { LabelledArray, Values } from "../checks/arrays";
import { arrayTypes } from "../trials/input-arrays";
import type { Outcome, Trial, Weights } from "../trials/trial";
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

/** A net as RETURNN built it. */
export interface Description {
  readonly inputs: Readonly<Record<string, InputDescription>>;
  readonly variables: Readonly<Record<string, { shape: number[]; isEmbedding: boolean }>>;
  /** Whether it was built for search and has a beam. */
  readonly decodes: boolean;
}

interface RunReply {
  layers: { path: string; dtype: DType; axes: ValueAxis[] }[];
  gradients: string[];
  losses: { name: string; sum: string; normalized: string; scale: number }[];
  beams?: { labels: number[]; score: string }[][];
}

/** RETURNN could not build or run the net, but can go on to another. */
export class RefusedError extends InputError {}

export function dtypeOf(values: Values): DType {
  return values instanceof Float32Array
    ? "float32"
    : values instanceof Int32Array
      ? "int32"
      : "bool";
}

const maxMessageLength = 600;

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

  async run({
    inputs,
    weights,
    gradients = false,
  }: Omit<Trial, "name" | "search">): Promise<Outcome> {
    const { body, blobs } = await this.askWith<RunReply>(
      { action: "run", gradients },
      inputs,
      weights,
    );
    const layers = body.layers.map(({ path, dtype, axes }, i): [string, LabelledArray] => [
      path,
      { values: new arrayTypes[dtype](blobs[i]), axes },
    ]);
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
      gradients: gradients
        ? new Map(
            body.gradients.map((name, i) => [name, new Float32Array(blobs[layers.length + i])]),
          )
        : undefined,
    };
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

  private async askWith<Body>(
    request: { action: string; gradients?: boolean },
    inputs: Trial["inputs"],
    weights: Weights,
  ): Promise<Reply<Body>> {
    if (weights !== this.assigned) {
      for (const [name, { shape }] of Object.entries(this.variables)) {
        await this.ask({ action: "assign", name }, [weights({ name, shape })]);
      }
      this.assigned = weights;
    }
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
        ? this.explain(error, request.action === "build" ? "build" : "run")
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
    const cause = message.replace(/\s+/g, " ").trim().slice(0, maxMessageLength);
    return new RefusedError({
      position,
      layer,
      message: `RETURNN cannot ${verb} this net: ${kind}${cause && `: ${cause}`}`,
      hint: "MIGRATE_RETURNN_LOG=1 shows all that RETURNN prints.",
    });
  }
}
