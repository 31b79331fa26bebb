/** The parameters under returnn.frontend's names, and in its layouts. */
import { listWeights } from "../../program/passes/list-weights";
import type { Member, Variable } from "../../program/program";
import type { Program } from "../../program/shaped";
import { reference } from "../../program/walk";
import type { Catalog } from "./catalog";
import { ExpressionPrinter } from "./expression-printer";
import type { LayoutStep } from "./table/rule";
import { pythonName } from "./text";

export type WithSteps<Source> = (source: Source, steps: readonly LayoutStep[]) => Source;

export function pythonWeights<Source>(
  program: Program<Source>,
  catalog: Catalog,
  withSteps: WithSteps<Source>,
): ReadonlyMap<string, Source> {
  const printer = new ExpressionPrinter(catalog);
  // Each instance has a member of its own, but is made by the code of the member that declares it.
  const translated = (member: Member<Source>, declared: Variable): Member<Source> => {
    const own = Object.entries(member.weights);
    const form = own.length > 0 ? printer.formOfModule(reference(declared)) : undefined;
    const weights = own.map(([chain, source]) => {
      const { name = chain.split(".").map(pythonName).join("."), steps = [] } =
        form?.weights?.[chain] ?? {};
      return [name, steps.length > 0 ? withSteps(source, steps) : source] as const;
    });
    const parts = member.parts?.map(
      ([key, part]) => [key, translated(part, typeof key === "number" ? declared : key)] as const,
    );
    return { ...member, weights: Object.fromEntries(weights), parts };
  };
  const members = program.model.members.map((member) => translated(member, member.variable));
  return listWeights({ ...program, model: { ...program.model, members } }).weights;
}
