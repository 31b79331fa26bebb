import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { verify } from "returnn-migrate";
import { scratchFolder } from "../support/environment";
import { fixtureFile } from "./fixtures";

const read = (name) => JSON.parse(readFileSync(fixtureFile("blstm-hybrid", name), "utf8"));

test.each([
  ["different", {}],
  ["equal", { sequence: { class: "copy", from: "output", loss: "sprint" } }],
])(
  "a recording with no inventory and no losses is %s beside the layers %j",
  async (status, layers) => {
    const [net, recording] = [read("net.json"), read("net.ref.json")];
    Object.assign(net.network, layers);
    delete recording.inventory;
    for (const recorded of Object.values<{ losses }>(recording.cases)) recorded.losses = {};
    const [file, reference] = ["net.json", "net.ref.json"].map((name) =>
      join(scratchFolder(), name),
    );
    writeFileSync(file, JSON.stringify(net));
    writeFileSync(reference, JSON.stringify(recording));
    expect((await verify(file, { reference })).status).toBe(status);
  },
);
