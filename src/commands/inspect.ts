import type { NetData } from "../legacy/graph/data";
import { quote } from "../support/problems";
import { counted } from "../verify/report/text";
import { parameterCount } from "../verify/trials/seeded-weights";
import { loadNet } from "./load-net";
import type { NetOptions } from "./options";
import { print, printProblems } from "./terminal";
import { assessNet } from "./translate";

const widestColumn = 56;

function plain(name: string): string {
  return /^[^\p{C}\s]+$/u.test(name) ? name : quote(name);
}

function describeData({ dims, dtype, sparseDim }: NetData): string {
  const sizes = dims.map(({ kind, name, size, assumed }) =>
    kind === "batch"
      ? kind
      : `${size ?? plain(name.replace("var:extern_data:", ""))}${assumed ? "?" : ""}`,
  );
  const values = sparseDim
    ? ` of ${sparseDim.size} labels`
    : dtype === "float32"
      ? ""
      : ` ${dtype}`;
  return `[${sizes.join(", ")}]${values}`;
}

function table(rows: readonly (readonly string[])[], rightAligned: number): string {
  const widths = rows[0].map((_, column) =>
    Math.min(
      widestColumn,
      rows.reduce((most, row) => Math.max(most, row[column].length), 0),
    ),
  );
  const pad = (cell: string, column: number): string =>
    column === rightAligned ? cell.padStart(widths[column]) : cell.padEnd(widths[column]);
  return rows.map((row) => `${row.map(pad).join("  ").trimEnd()}\n`).join("");
}

export async function inspectCommand(path: string, options: NetOptions): Promise<number> {
  const net = await loadNet(path, options);
  printProblems("notice", [...new Set([...net.config.notices, ...net.notices])]);
  const fates = assessNet(net);
  const inputs = [...net.inputs.values()].map(({ key, data, targetOnly }) => {
    return [plain(`data:${key}`), targetOnly ? "target" : "input", describeData(data), "", ""];
  });
  const layers = net.layers
    .filter(({ synthetic }) => !synthetic)
    .map(({ path, className, data, variables }) => {
      const { fate = "", reason } = fates.get(path) ?? {};
      const parameters =
        variables.length > 0 ? parameterCount(variables).toLocaleString("en-US") : "";
      return [
        plain(path),
        plain(className),
        describeData(data),
        parameters,
        reason ? `${fate}: ${reason}` : fate,
      ];
    });
  const unused = net.unused.map((layer) => [plain(layer), "", "", "", "unused"]);
  print(
    table([["layer", "class", "dims", "parameters", "status"], ...inputs, ...layers, ...unused], 3),
  );

  const counts = new Map([
    ["migrated", 0],
    ["wrapped", 0],
    ["to write", 0],
  ]);
  for (const { fate } of fates.values()) counts.set(fate, (counts.get(fate) ?? 0) + 1);
  if (unused.length > 0) counts.set("unused", unused.length);
  const fatesInWords = [...counts].map(([fate, count]) => `${count} ${fate}`).join(", ");
  const size = `${counted(layers.length, "layer")} and ${counted(parameterCount(net.variables.values()), "parameter")}`;
  print(`\n${size}, behavior version ${net.behaviorVersion}: ${fatesInWords}\n`);
  const needsPartial = !options.partial && !options.wrap && counts.get("wrapped");
  if (needsPartial)
    print("Without --partial, migrate refuses the layers that it would have to wrap.\n");
  return 0;
}
