// The text of docs/mapping.md, from the tables of layer classes, losses and units.
import { basename } from "node:path";
import { globSync } from "tinyglobby";
import { resolveNet } from "../src/legacy";
import type { Graph } from "../src/legacy/graph/graph";
import { linearAliases } from "../src/legacy/layers/linear/layers";
import { cells, layerClasses, lossClasses } from "../src/legacy/layers/table";
import { commonOptions, inputOptions } from "../src/legacy/resolve/layer-class";
import type { Option, Schema } from "../src/legacy/resolve/options";
import { readNet } from "../src/read";
import { fixtures, projectRoot } from "../test/support/environment";
import { catalog } from "./options/catalog";
import { weaklyShown, withoutEvidence } from "./options/exceptions";

export const mappingPagePath = `${projectRoot}/docs/mapping.md`;

/** Second names, which RETURNN's counts leave out. */
export const aliases = [...linearAliases.map(({ name }) => name), "sse_sigmoid"];

/** Recorded through tools/repaired-returnn.py. */
const repairedNet = "repaired-in-returnn.json";

type Coverage = Map<string, "yes" | "repaired">;

/** Which classes, losses and units the recorded nets in fixtures/ really build. */
async function findCoverage() {
  const found: Record<"class" | "loss" | "unit", Coverage> = {
    class: new Map(),
    loss: new Map(),
    unit: new Map(),
  };
  const recordings = globSync("layers/**/*.ref.json", { cwd: fixtures, absolute: true });
  const nets = globSync(
    recordings.map((file) => file.replace(/ref\.json$/, "json")),
    { absolute: true },
  );
  for (const file of nets) {
    const how = basename(file) === repairedNet ? "repaired" : "yes";
    const note = (coverage: Coverage, name: unknown) => {
      if (typeof name !== "string" || coverage.get(name.toLowerCase()) === "yes") return;
      coverage.set(name.toLowerCase(), how);
    };
    for (const { className, dict } of (resolveNet(await readNet(file)) as Graph).layers) {
      if (dict || className === ":i") note(found.class, className);
      note(found.loss, dict?.get("loss"));
      note(found.unit, dict?.get("unit"));
    }
  }
  return found;
}

function optionsWith(effect: Option<unknown>["effect"], schema: Schema, shared: Schema = {}) {
  return Object.entries(schema).filter(
    ([key, option]) => option.effect === effect && shared[key] !== option,
  );
}

function optionColumns(schema: Schema, shared?: Schema) {
  const names = (effect: Option<unknown>["effect"]) =>
    optionsWith(effect, schema, shared)
      .map(([key]) => `\`${key}\``)
      .join(", ");
  return [
    optionsWith("refused", schema, shared)
      .map(([key, { description }]) => `\`${key}\` (${description})`)
      .join("; "),
    names("noticed"),
    names("none"),
  ];
}

function table(head: string[], rows: string[][]) {
  const line = (cells: string[]) => `| ${cells.map((c) => c.replaceAll("|", "\\|")).join(" | ")} |`;
  const lines = [head, head.map(() => "---"), ...rows].map(line);
  return ["<!-- prettier-ignore -->", ...lines].join("\n");
}

function sorted<T extends { name: string }>(entries: Iterable<T>) {
  const own = [...entries].filter(({ name }) => !aliases.includes(name));
  return own.sort((left, right) => (left.name < right.name ? -1 : 1));
}

function evidenceSection(): string {
  const row = (label: string, effect: Option<unknown>["effect"]): string[] => {
    const ids = catalog().flatMap(({ id, option }) => (option.effect === effect ? id : []));
    const [weak, without] = [weaklyShown, withoutEvidence].map(
      (listed) => ids.filter((id) => listed.has(id)).length,
    );
    return [label, ...[ids.length, ids.length - weak - without, weak, without].map(String)];
  };
  const exceptions = [...new Set(withoutEvidence.values())].map((reason) => [
    [...withoutEvidence].flatMap(([id, own]) => (own === reason ? `\`${id}\`` : [])).join(", "),
    reason,
  ]);
  return `## Evidence for each option

How do we know that an option is read as RETURNN reads it? \`npm run options\` prints the evidence for each,
and \`npm run options -- conv.\` for those of one class. CI fails for an option that has none and is not listed
in \`tools/options/exceptions.ts\`. An option that all layers or losses share counts once, and those
in a layer's \`batch_norm\` dict count as the class's. RETURNN runs on a CPU.

${table(
  ["options", "all", "shown", "weakly shown", "no evidence"],
  [row("translated", "translated"), row("without effect", "none"), row("with a notice", "noticed")],
)}

- **Translated.** \`stft.use_time_mask\` is shown because a net in \`fixtures/layers/\` sets it and
  agrees with its recording, and no longer agrees once the option is left out or altered. The
  difference is in values, dims, variables, a loss or a search. An option that acts only in training
  has a net in \`fixtures/options/training/\`. That net passes \`verify --against returnn --gradients\`,
  and altering the option changes what RETURNN gives for a step of training or for constant initial
  values. One use of an option is shown, not every value or combination.
- **Weakly shown.** A net that agrees with RETURNN sets the option, and without it or with another
  value that net fails or builds other layers. These options name a dim, have a layer built, or have
  only one value that fits their net.
- **Without effect.** RETURNN runs a net in \`fixtures/options/no-effect/\` with and without these
  options, on the same weights and random draws. Variables, outputs, losses, objective, gradients,
  statistics and hypotheses agree within 1e-5 in scoring, training and search.
- **With a notice.** \`fixtures/options/noticed.json\` sets each, and its layer gets a notice.

${table(["no evidence", "why"], exceptions)}`;
}

export async function mappingPage(): Promise<string> {
  const coverage = await findCoverage();
  const classes = sorted(layerClasses.values());
  const migrating = classes.filter(({ refusal }) => !refusal);
  const losses = sorted(lossClasses.values());
  const carried = losses.filter(({ refusal }) => !refusal);
  const counts = (all: unknown[], kept: { name: string }[], covered: Coverage) => {
    const count = (how: string) => kept.filter(({ name }) => covered.get(name) === how).length;
    return [all.length, kept.length, count("yes"), count("repaired")].map(String);
  };
  const head = [
    "nn form",
    "unsupported options",
    "options with a notice",
    "options without effect",
    "recorded",
  ];
  const row = (covered: Coverage, shared?: Schema) => (entry) => [
    `\`${entry.name}\``,
    entry.becomes,
    ...optionColumns(entry.options, shared),
    covered.get(entry.name) ?? "no",
  ];
  const units = [...cells].map(([name, { options, becomes }]) => ({ name, options, becomes }));
  const [sharedRefused, sharedNoticed, sharedIdle] = optionColumns({
    ...commonOptions,
    ...inputOptions,
  });

  return `# Layer classes and losses

This page says what each of RETURNN's layer classes, losses and units becomes. \`npm run generate\` writes it
from the code.

${table(
  ["", "in RETURNN", "migrate", "recorded", "recorded after a repair"],
  [
    ["layer classes", ...counts(classes, migrating, coverage.class)],
    ["losses", ...counts(losses, carried, coverage.loss)],
  ],
)}

**Recorded** means that a net in \`fixtures/layers/\` has it, and that a test compares both the old graph
and the generated model with RETURNN's results for that net. **Repaired** marks a class that crashes in
today's RETURNN before it computes anything. It was recorded with that crash fixed by
\`tools/repaired-returnn.py\`. \`random\` and \`rand_int\` cannot be recorded; a test compares their
distributions with RETURNN's. The losses \`edit_distance\` and \`bleu\` are error rates, so their
recordings show only that there is nothing to train on.

An unsupported option is an error unless it has its default. An option with a notice has an effect in
RETURNN that the model lacks. An option without effect is accepted, since RETURNN computes the same
whatever its value. [Partial migration](partial-migration.md) shows
how to keep a layer as a dict, and how to register a replacement or a class of your own.
[What is refused](refusals.md) lists the limits that do not show in these tables.

## Layer classes

Of the options that all layers share, these are unsupported: ${sharedRefused}.
These get a notice: ${sharedNoticed}.
These have no effect: ${sharedIdle}.

\`forward\` and \`hidden\` are other names for \`linear\`. A complex value is a pair of floats along a dim
of size 2; only \`copy\`, the activation \`abs\` and the signal layers can read one.

${table(["class", ...head], migrating.map(row(coverage.class, inputOptions)))}

## Classes that are refused

${table(
  ["class", "why"],
  classes.flatMap(({ name, refusal }) => (refusal ? [[`\`${name}\``, refusal]] : [])),
)}

## Losses

\`sse_sigmoid\` is another name for \`bin_ce\`.

${table(["loss", ...head], losses.map(row(coverage.loss)))}

## Units

The values of \`unit\` in a \`rec\` or \`rnn_cell\` layer, with their \`unit_opts\`. As in RETURNN on
TensorFlow 2, \`lstmblock\` is \`nativelstm2\` in a \`rec\` layer and \`standardlstm\` in an \`rnn_cell\`.

${table(["unit", ...head], sorted(units).map(row(coverage.unit)))}

${evidenceSection()}
`;
}
