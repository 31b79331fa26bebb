// Each option with the evidence for how it is read. docs/mapping.md describes the method.
import { join, relative } from "node:path";
import { verdictOn } from "../../src/commands/verify";
import { initBackend } from "../../src/backend";
import { resolveNet } from "../../src/legacy";
import { readNet } from "../../src/read";
import type { Referee } from "../../src/verify/referee";
import { fixtures } from "../../test/support/environment";
import { describe } from "./alterations";
import { type Entry, sitesOf } from "./catalog";
import { weaklyShown, withoutEvidence } from "./exceptions";
import { effectsIn, idleSitesOf, netsIn, trainingSubjects } from "./live";
import { recordedSubjects } from "./recorded";
import { findEvidence, isWeak, type Subject } from "./search";

export interface Row {
  readonly kind:
    "recording" | "training" | "weak" | "no effect" | "notice" | "exception" | "MISSING";
  readonly detail: string;
}

const missing = (detail: string): Row => ({ kind: "MISSING", detail });

/** By id, the layer that sets the option and gets a notice. */
export async function noticedOptions(): Promise<Map<string, string>> {
  const config = await readNet(join(fixtures, "options/noticed.json"));
  const noticed = new Set(resolveNet(config).notices.map(({ layer }) => layer));
  const sites = [...sitesOf(config.network)].filter(({ layerName }) => noticed.has(layerName));
  return new Map(sites.map(({ id, layerName }) => [id, `options/noticed.json, ${layerName}`]));
}

/** Nets that disagree with RETURNN, and so are evidence of nothing. */
export async function* faultsOf(
  subjects: Iterable<Subject>,
  referee: () => Promise<Referee>,
): AsyncGenerator<string> {
  for (const { name, config, changeIn } of subjects) {
    const change = await changeIn(config);
    if (change) yield `${name} differs in its ${change} before any option is altered`;
    // test/layers.test.ts verifies the models of the recorded nets.
    if (!netsIn("training").includes(config.file)) continue;
    const options = { against: "returnn", python: await referee(), gradients: true } as const;
    const { status, firstDifference, problems } = await verdictOn(config.file, options);
    const cause = firstDifference ?? problems[0];
    if (status !== "equal") yield `${name} is ${status}: ${cause?.layer}: ${cause?.message}`;
  }
}

export class OptionTable {
  /** The nets that gave evidence. */
  readonly witnesses = new Set<Subject>();
  private readonly effects = new Map<string, string[]>();

  private constructor(
    private readonly referee: () => Promise<Referee>,
    private readonly subjects: Record<"recording" | "training", readonly Subject[]>,
    private readonly idle: ReadonlyMap<string, string>,
    private readonly noticed: ReadonlyMap<string, string>,
  ) {}

  /** RETURNN is started only for an option that needs it. */
  static async read(referee: () => Promise<Referee>): Promise<OptionTable> {
    await initBackend();
    const subjects = {
      recording: await recordedSubjects(),
      training: await trainingSubjects(referee),
    };
    const idle = new Map<string, string>();
    for (const file of netsIn("no-effect")) {
      for (const { id } of (await idleSitesOf(file)).sites) idle.set(id, file);
    }
    return new OptionTable(referee, subjects, idle, await noticedOptions());
  }

  async rowOf({ id, option }: Entry): Promise<Row> {
    const [reason, notice] = [withoutEvidence.get(id), this.noticed.get(id)];
    if (reason) return { kind: "exception", detail: reason };
    if (option.effect === "none") return this.idleRow(id);
    if (option.effect === "translated") return this.translatedRow(id);
    return notice ? { kind: "notice", detail: notice } : missing("Set it in options/noticed.json.");
  }

  private async idleRow(id: string): Promise<Row> {
    const file = this.idle.get(id);
    if (!file) return missing("Set it in a net in options/no-effect/.");
    const effects = this.effects.get(file) ?? (await effectsIn(file, await this.referee()));
    this.effects.set(file, effects);
    const name = relative(fixtures, file);
    if (effects.length === 0) return { kind: "no effect", detail: name };
    return missing(`It or another option in ${name} changes: ${effects.join(", ")}`);
  }

  private async translatedRow(id: string): Promise<Row> {
    let advice = "Set it in a net in layers/ or options/training/, so that it changes the result.";
    for (const kind of ["recording", "training"] as const) {
      const found = await findEvidence(id, this.subjects[kind], weaklyShown.has(id));
      if (!found) continue;
      const detail = `${found.subject.name}, ${describe(found.alteration)}: ${found.change}`;
      if (isWeak(found.change) && !weaklyShown.has(id)) {
        advice = `No other result was found, only this: ${detail}`;
        continue;
      }
      this.witnesses.add(found.subject);
      return { kind: isWeak(found.change) ? "weak" : kind, detail };
    }
    return missing(advice);
  }
}
