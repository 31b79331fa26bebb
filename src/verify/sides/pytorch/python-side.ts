import { resolve } from "node:path";
import type { Draw } from "../../../backend/draws";
import type { Net } from "../../../legacy/net";
import { product } from "../../../nn/core/host";
import { describeAxes, type LabelledArray } from "../../checks/arrays";
import type { Spread } from "../../checks/initial-checks";
import type { Reply } from "../../referee/process";
import { forwardDraws } from "../../trials/seeded-draws";
import type { Trial } from "../../trials/trial";
import type { Verdict } from "../../verdict";
import { dtypeOf } from "../device-arrays";
import { recording } from "../drawn";
import { drawnForParameter, type ParameterMap } from "../parameter-sources";
import type { ModelOutcome, Origin, ParameterSettings, Runner, ValuesOf } from "../runner";
import { scoredOutcome, searchedOutcome, type SentOutcome, toArray } from "./messages";
import { type Listeners, ModelProcess } from "./model-process";

interface Description {
  readonly shapes: readonly (readonly [string, readonly number[]])[];
  readonly torch: string;
  readonly whyNoGpu: string | null;
  /** Whether it is called as a generated model is. Otherwise only its two steps run it. */
  readonly hasKeywords: boolean;
  readonly hasTrainStep: boolean;
  readonly hasDefaultSearch: boolean;
}

/** A `start` that is a number is the index of the first values among the blobs. */
type SentSettings = Pick<ParameterSettings, "trainable" | "weightDecay"> & {
  readonly start: Spread | number;
};

/** Weights are sent in parts of about this many values. */
const valuesAtOnce = 2 ** 22;

function lacksOf(net: Net, { hasKeywords, hasTrainStep }: Description): Runner["lacks"] {
  if (hasKeywords) return {};
  const untrained = hasTrainStep ? undefined : "the file has no train_step";
  return {
    losses: untrained,
    training: untrained,
    streams: "rnn.py's steps carry none",
    scoredOutputs: net.search && "forward_step searches, and train_step marks only losses",
  };
}

/** Runs a model of returnn.frontend on PyTorch, in a process of the user's Python. */
export class PythonSide implements Runner {
  readonly lacks: Runner["lacks"];
  readonly device: Verdict["device"];
  readonly searches: boolean;
  readonly notices = [];
  readonly wrappedLayers = 0;
  private readonly shapes: ReadonlyMap<string, readonly number[]>;

  private constructor(
    net: Net,
    private readonly file: string,
    private readonly process: ModelProcess,
    private readonly model: Description,
  ) {
    const { torch, whyNoGpu } = model;
    this.lacks = lacksOf(net, model);
    this.device = { backend: `PyTorch ${torch}`, gpu: !whyNoGpu, whyNoGpu: whyNoGpu ?? undefined };
    this.searches = model.hasDefaultSearch || !model.hasKeywords;
    this.shapes = new Map(model.shapes);
  }

  static async open(
    net: Net,
    file: string,
    map: ParameterMap,
    { python, device = "auto" }: { readonly python?: string; readonly device?: string },
  ): Promise<PythonSide> {
    const process = await ModelProcess.start(file, python);
    try {
      const load = { action: "load", file: resolve(file) };
      await process.ask("this file threw while it was imported", load);
      const construct = {
        action: "construct",
        device,
        draws_first_values: Boolean(map.markedNew?.size),
      };
      const { body } = await process.ask<Description>("get_model threw", construct);
      return new PythonSide(net, file, process, body);
    } catch (error) {
      await process.close();
      throw error;
    }
  }

  parameterShapes(): ReadonlyMap<string, readonly number[]> {
    return this.shapes;
  }

  async parameterSettings(): Promise<Map<string, ParameterSettings>> {
    const { body, blobs } = await this.process.ask<{ settings: Record<string, SentSettings> }>(
      "an initialiser threw",
      { action: "settings" },
    );
    return new Map(
      [...this.shapes].map(([name, shape]) => {
        const { start, ...settings } = body.settings[name];
        const first = typeof start === "number" ? new Float32Array(blobs[start]) : start;
        return [name, { ...settings, shape, start: () => first }];
      }),
    );
  }

  /** A run leaves the parameters as they were, so those that are never assigned have their first values. */
  assign(valuesOf: ValuesOf, keeps?: (name: string) => boolean): Promise<void> {
    return this.reassign(
      [...this.shapes.keys()].filter((name) => !keeps?.(name)),
      valuesOf,
    );
  }

  async reassign(all: readonly string[], valuesOf: ValuesOf): Promise<void> {
    for (let next = 0; next < all.length;) {
      const [names, arrays]: [string[], Float32Array[]] = [[], []];
      for (let count = 0; count < valuesAtOnce && next < all.length; next++) {
        const lent = new Float32Array(product(this.shapes.get(all[next]) ?? []));
        const values = valuesOf(all[next], lent);
        // Any other array may be written to again by the next call.
        if (values.buffer !== lent.buffer) lent.set(values);
        names.push(all[next]);
        arrays.push(lent);
        count += lent.length;
      }
      await this.process.ask("the weights could not be set", { action: "assign", names }, arrays);
    }
  }

  async run(net: Net, trial: Trial, map: ParameterMap): Promise<ModelOutcome> {
    const drawn: Draw[] = [];
    const draws = trial.training ? recording(trial.training, drawn) : outsideTraining(trial);
    const reply = await this.compute<SentOutcome>("run", net, trial, {
      onDraw: ({ parameter, ...draw }) =>
        parameter === undefined
          ? draws(draw)
          : drawnForParameter(net, map.parameters.get(parameter), { ...draw, weight: {} }, draws),
    });
    if (trial.search) return searchedOutcome(net, reply, this.file);
    const withoutOutputs = !this.model.hasKeywords && !this.forwards(net, trial);
    const { objective, ...outcome } = scoredOutcome(net, reply);
    return { ...outcome, withoutOutputs, ...(trial.training && { objective, drawn }) };
  }

  async watch(
    net: Net,
    trial: Trial,
    show: (array: LabelledArray, origin?: Origin) => void,
  ): Promise<void> {
    for (const input of trial.inputs.values()) show(input);
    await this.compute(
      "watch",
      net,
      { ...trial, gradients: false },
      {
        onDraw: outsideTraining(trial),
        onTensor: (array, values, position) => show(toArray(array, values), () => position),
      },
    );
  }

  /** The weights take no memory of this process. */
  dispose(): void {}

  close(): Promise<void> {
    return this.process.close();
  }

  /** Whether the outputs of a trial that scores come from `forward_step`. */
  private forwards(net: Net, { training }: Trial): boolean {
    return !this.model.hasKeywords && !net.search && !training;
  }

  private async compute<Body>(
    action: "run" | "watch",
    net: Net,
    trial: Trial,
    listeners: Listeners,
  ): Promise<Reply<Body>> {
    const send = (request: object, arrays: Trial["inputs"]): Promise<Reply<Body>> => {
      const inputs = [...arrays].map(([key, { axes, values }]) => {
        return { key, axes, dtype: dtypeOf(values), shown: describeAxes(axes) };
      });
      const values = [...arrays.values()].map((array) => array.values);
      return this.process.ask("the model threw", { ...request, inputs }, values, listeners);
    };
    for (const batch of trial.earlier ?? []) await send({ action: "carry" }, batch);
    const task = {
      search: Boolean(trial.search),
      training: Boolean(trial.training),
      gradients: Boolean(trial.training ?? trial.gradients),
      forward: this.forwards(net, trial),
      outputs: net.outputs.map(({ path }) => path),
      losses: net.losses.map(({ name }) => name),
    };
    return send({ action, task }, trial.inputs);
  }
}

function outsideTraining(trial: Trial): typeof forwardDraws {
  return trial.forwardDraws ?? forwardDraws;
}
