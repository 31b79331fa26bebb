import { readFileSync } from "node:fs";
import { migrate, verify } from "returnn-migrate";
import { folderWith } from "./example";
import { fixtureFile, fixtureNames } from "./fixtures";

test.each(fixtureNames)("%s gives what RETURNN recorded", async (name) => {
  const reference = fixtureFile(name, "net.ref.json");
  const verdict = await verify(fixtureFile(name, "net.json"), { reference });
  expect(verdict.firstDifference ?? verdict.problems).toEqual([]);
  expect(verdict).toMatchObject({
    status: "equal",
    comparedWith: expect.stringContaining(reference),
  });
});

const file = (name: string) => fixtureFile("attention-decoder", name);
const model = folderWith({})("model.ts");
beforeAll(() => migrate(file("net.json"), { output: model }));

function verifyChanged(change: (recording) => unknown) {
  const recording = JSON.parse(readFileSync(file("net.ref.json"), "utf8"));
  change(recording);
  const reference = folderWith({ "changed.ref.json": recording })("changed.ref.json");
  return verify(file("net.json"), { model, reference });
}

test.each<[string, (recording) => unknown, string, RegExp]>([
  [
    "probe",
    ({ cases }) => (cases.single.layers.keys.probes[1][1] += 0.002),
    "keys",
    /recording \S+, old graph/,
  ],
  ["rms", ({ cases }) => (cases.padded.layers.lstm1_bw.rms *= 1.001), "lstm1_bw", /rms/],
  [
    "length",
    ({ cases }) => cases.padded.layers.encoder.axes.find((axis) => axis.lengths).lengths[1]--,
    "encoder",
    /axes/,
  ],
  [
    "layer that the net lacks",
    ({ cases }) => (cases.single.layers.gone = cases.single.layers.keys),
    "gone",
    /does not/,
  ],
  ["loss", ({ cases }) => (cases.padded.losses.ctc.normalized *= 1.001), "ctc", /normalised/],
  ["set of losses", ({ cases }) => delete cases.padded.losses.ctc, "ctc", /recording does not/],
  ["variable", ({ params }) => params["keys/W"].shape.reverse(), "keys", /shape/],
  ["label", ({ search }) => search.beam[1].labels.push(1), "output", /hypothesis 1/],
  ["order of hypotheses", ({ search }) => search.beam.reverse(), "output", /hypothesis/],
])("a changed %s in a recording is found", async (_, change, layer, message) => {
  const { status, firstDifference } = await verifyChanged(change);
  expect(firstDifference).toMatchObject({ layer, message: expect.stringMatching(message) });
  expect(status).toBe("different");
});

test.each<[(recording) => unknown, RegExp]>([
  [(recording) => (recording.version = 2), /version 2/],
  [
    ({ cases }) => (cases.single.layers.keys.probes[0][1] = null),
    /cases.single.layers.keys.probes.0.1/,
  ],
  [(recording) => Object.assign(recording, { cases: {}, search: undefined }), /nothing/],
  [
    (recording) => {
      delete recording.search;
      for (const name in recording.cases)
        Object.assign(recording.cases[name], { layers: {}, losses: {} });
    },
    /nothing/,
  ],
])("a recording that cannot serve is no pass: %#", async (change, message) => {
  const { status, problems } = await verifyChanged(change);
  expect(problems[0].message).toMatch(message);
  expect(status).toBe("unverified");
});
