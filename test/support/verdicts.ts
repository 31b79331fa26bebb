import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "./environment";

/** Fails with the verdict's own account of what differs. */
export function expectEqual({ status, firstDifference, problems, checks }) {
  expect({ status, firstDifference, problems }).toEqual({ status: "equal", problems: [] });
  expect(checks.length).toBeGreaterThan(0);
}

/** Writes a net to a new file, one layer on each line, the first on line 3. */
export function netFile(network, settings = {}) {
  const file = join(scratchFolder(), "net.json");
  const extern_data = { data: { dim: 6 }, classes: { dim: 5, sparse: true } };
  const head = JSON.stringify({ extern_data, ...settings }).slice(0, -1);
  const layers = Object.entries(network).map((entry) =>
    entry.map((part) => JSON.stringify(part)).join(": "),
  );
  writeFileSync(file, `${head},\n"network": {\n${layers.join(",\n")}\n}}\n`);
  return file;
}
