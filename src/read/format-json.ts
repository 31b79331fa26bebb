import type { Plain } from "./plain";

const width = 100;

/** JSON with a line per small dict, so that a diff shows a layer per line. */
export function formatJson(value: Plain): string {
  return `${block(value, "", "")}\n`;
}

function block(value: Plain, indent: string, key: string): string {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  // Python source keeps its lines, so that messages can point into it.
  const mayBeInline = indent !== "" && !(key === '"source": ' && Array.isArray(value));
  const line = mayBeInline ? inline(value, width - indent.length - key.length - 1) : undefined;
  if (line !== undefined) return line;
  const inner = `${indent}  `;
  const lines = members(value).map(([name, item]) => inner + name + block(item, inner, name));
  const [open, close] = Array.isArray(value) ? "[]" : "{}";
  return lines.length === 0 ? open + close : `${open}\n${lines.join(",\n")}\n${indent}${close}`;
}

/** Undefined if it needs more than `room` characters. */
function inline(value: Plain, room: number): string | undefined {
  if (value === null || typeof value !== "object") return JSON.stringify(value);
  const parts: string[] = [];
  let left = room - 4;
  for (const [name, item] of members(value)) {
    const text = left < 0 ? undefined : inline(item, left);
    if (text === undefined || (left -= name.length + text.length + 2) < -2) return undefined;
    parts.push(name + text);
  }
  if (Array.isArray(value)) return `[${parts.join(", ")}]`;
  return parts.length === 0 ? "{}" : `{ ${parts.join(", ")} }`;
}

function members(value: Plain[] | { [key: string]: Plain }): [string, Plain][] {
  if (Array.isArray(value)) return value.map((item) => ["", item]);
  return Object.entries(value).map(([key, item]) => [`${JSON.stringify(key)}: `, item]);
}
