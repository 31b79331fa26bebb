import type { Module } from "./module";

/** What is implicit while a model runs. Running is synchronous, so one record is enough. */
export const context = {
  /** The modules whose `forward` is running, outermost first. */
  modules: [] as Module[],
  /** Attribute chains from the outermost module, found when first needed. */
  moduleNames: undefined as Map<Module, string> | undefined,
  /** The step of each running loop, outermost first. */
  loopSteps: [] as number[],
  /** Counts outermost calls, to tell the lengths of this batch from those of an earlier one. */
  epoch: 0,
  isTraining: false,
};

/** The attribute chain of the running module: "" in the outermost one and outside any. */
export function modulePath(): string {
  const [root] = context.modules;
  if (!root) return "";
  const names = (context.moduleNames ??= new Map(
    root.namedModules().map(([name, module]) => [module, name]),
  ));
  const innermostOwned = context.modules.findLast((module) => names.has(module)) ?? root;
  return names.get(innermostOwned) ?? "";
}

/** A mistake in the use of nn. The message starts with the module in which it was found. */
export class NnError extends Error {
  constructor(message: string) {
    super(describePlace() + message);
    this.name = "NnError";
  }
}

function describePlace(): string {
  const { modules } = context;
  if (modules.length === 0) return "";
  const path = [modules[0].constructor.name, modulePath()].filter(Boolean).join(".");
  const innermost = modules[modules.length - 1];
  return modules.length === 1 ? `${path}: ` : `${path} (${innermost.constructor.name}): `;
}
