/** What Python lacks, found in the flat program, where each call still stands with its layer. */
import type { Expression, FlatProgram } from "../../program/program";
import { allStatements, variableOf } from "../../program/walk";
import { type Problem, quote } from "../../support/problems";
import { partsOf } from "./catalog";
import { isKnown } from "./table";

export const lackingHint = "Migrate this net to TypeScript, or take the layer out of it.";

function lackOf(part: Expression, { functions }: FlatProgram): Problem | undefined {
  if (part.kind !== "call" && part.kind !== "new") return undefined;
  const { callee } = part;
  const called = functions.find(({ variable }) => variable === variableOf(callee))?.implementation;
  if (called?.kind === "import") {
    return {
      message: `the function ${quote(called.name)} is bound to TypeScript, so it has no Python form`,
      hint: "Leave out --bind, and write the function into the model.",
    };
  }
  if (callee.kind !== "library" || isKnown(callee.name)) return undefined;
  if (callee.name !== "makeLayer")
    return { message: `nn.${callee.name} has no Python form`, hint: lackingHint };
  const hint = "Only TypeScript can run a layer that stays a dict: write to model.ts.";
  return { message: "a wrapped layer has no Python form", hint };
}

export function refusalsOf(flat: FlatProgram): Problem[] {
  const statements = allStatements(flat.body).filter(({ kind }) => kind === "assign");
  return [...flat.members, ...statements].flatMap((code) =>
    partsOf(code).flatMap((part) => {
      const lack = lackOf(part, flat);
      return lack ? { ...lack, layer: code.layer } : [];
    }),
  );
}
