import { append, groupBy } from "../../program/collections";
import type { Member } from "../../program/program";
import type { ModuleClass } from "../../program/shaped";
import { calledName, isOneOf, uses } from "../../program/walk";
import type { CodePrinter } from "./code-printer";
import { attribute } from "./text";

const adjustments = new Set(["weightDecay", "initial", "trainable", "noise", "dropout"]);

/** Most parameters are optional in their module's type, but those that the old net had are there. */
function presentAttribute({ value }: Member, name: string): string {
  const isCertain = name === "weight" && isOneOf(calledName(value), "Linear", "Embedding", "Conv");
  return attribute(name) + (isCertain ? "" : "!");
}

/** Sets what is set after construction. What several parameters share is said once. */
export function adjustmentLines(
  { members, parameters }: ModuleClass,
  printer: CodePrinter,
): string[] {
  const lines: string[] = [];
  const nameOf = ({ variable }: Member): string => printer.name(variable);
  const wholly = new Map<string, Member[]>();
  const partly = new Map<string, Member[]>();
  for (const member of members) {
    const setting = ([path, value]: NonNullable<Member["assignments"]>[0]): string =>
      `${attribute(path[path.length - 1])} = ${printer.expression(value)};`;
    for (const [text, alike] of groupBy(member.assignments ?? [], setting)) {
      const chains = alike.map(([path]) => path.slice(0, -1));
      const isAdjustment = adjustments.has(alike[0][0].at(-1)!);
      if (isAdjustment && coversAll(member, chains)) {
        append(wholly, text, member);
        continue;
      }
      for (const line of chains.map(
        (chain) => chain.map((name) => presentAttribute(member, name)).join("") + text,
      )) {
        if (member.itemClass) lines.push(`for (const module of ${nameOf(member)}) module${line}`);
        else if (isAdjustment) append(partly, line, member);
        else lines.push(nameOf(member) + line);
      }
    }
  }

  const borrows = parameters.some(({ type }) => type === "member");
  const changes: Change[] = [];
  for (const [text, sharing] of wholly) {
    const line = (owner: string): string => `for (const p of ${owner}.parameters()) p${text}`;
    if (sharing.length === members.length && !borrows) lines.push(line("this"));
    else changes.push({ owners: sharing.map(nameOf), line });
  }
  for (const [text, sharing] of partly)
    changes.push({ owners: sharing.map(nameOf), line: (owner) => owner + text });
  const byOwners = groupBy(changes, ({ owners }) => owners.join());
  return [...lines, ...[...byOwners.values()].flatMap(changeLines)];
}

interface Change {
  readonly owners: readonly string[];
  readonly line: (owner: string) => string;
}

/** The changes have the same owners. */
function changeLines(changes: readonly Change[]): string[] {
  const [{ owners }] = changes;
  if (owners.length <= 2) return changes.flatMap(({ line }) => owners.map(line));
  const body = changes.map(({ line }) => line("module"));
  return [`for (const module of [${owners.join(", ")}]) {`, ...body, "}"];
}

/** Whether these are all of a module's parameters, and none of them is borrowed. */
function coversAll(member: Member, chains: readonly (readonly string[])[]): boolean {
  const own = Object.keys((member.itemClass ? member.parts![0][1] : member).weights);
  const given = new Set(chains.map((chain) => chain.join(".")));
  const borrows = uses(member).some(({ type }) => type === "member");
  return !borrows && own.length > 0 && own.every((chain) => chain !== "" && given.has(chain));
}
