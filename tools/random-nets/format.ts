import type { RandomNet } from "./nets";

const hasLayers = (value: unknown): value is object =>
  typeof value === "object" &&
  value !== null &&
  Object.values(value).some((member) => member?.class !== undefined || hasLayers(member));

function format(value: unknown, indent: string): string {
  if (!hasLayers(value)) return JSON.stringify(value);
  const members = Object.entries(value).map(
    ([key, member]) => `${indent}  ${JSON.stringify(key)}: ${format(member, `${indent}  `)}`,
  );
  return `{\n${members.join(",\n")}\n${indent}}`;
}

/** JSON with a line for each layer. */
export function formatNet(net: RandomNet): string {
  return `${format(net, "")}\n`;
}
