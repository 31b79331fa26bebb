// Holds one net, old graph and generated model, against RETURNN.
import { verifyNet } from "../../src/commands/verify";
import { readNet } from "../../src/read";
import { formatProblem, InputError } from "../../src/support/problems";
import { type Referee, RefusedError } from "../../src/verify/referee/referee";
import { describeDifference } from "../../src/verify/report/text";
import type { Verdict } from "../../src/verify/verdict";

/** The last three are faults. */
export const fates = [
  "RETURNN cannot build",
  "RETURNN cannot run",
  "equal",
  "refused",
  "different",
  "no verdict",
  "crash",
] as const;
export type Fate = (typeof fates)[number];

export const isFault = (fate: Fate): boolean => fates.indexOf(fate) > fates.indexOf("refused");

export interface Judgement {
  readonly fate: Fate;
  readonly cause?: string;
}

export interface JudgeOptions {
  /** Without it, the model is held against the old graph alone. */
  readonly referee?: Referee;
  readonly gradients?: boolean;
}

function judgementOf({ status, firstDifference, problems, checks }: Verdict): Judgement {
  if (status === "equal") return { fate: "equal" };
  const causes = problems.map(formatProblem).join("\n");
  if (status === "unverified") {
    const [, verb] = /RETURNN cannot (build|run) this net/.exec(causes) ?? [];
    return { fate: verb ? (`RETURNN cannot ${verb}` as Fate) : "no verdict", cause: causes };
  }
  const failed = checks.filter(({ passed }) => !passed).slice(0, 2);
  const lines = failed.map(
    ({ subject, name, trial, expected, actual, message }) =>
      `${subject} ${name} (${trial}; ${expected} and ${actual}): ${message}`,
  );
  if (firstDifference && failed[0].expected === "old graph")
    lines.push(describeDifference(firstDifference));
  return { fate: "different", cause: lines.join("\n") };
}

/** What goes wrong in a net that RETURNN cannot build either is no fault, unless it is a crash. */
async function unlessUnbuildable(
  judgement: Judgement,
  file: string,
  referee?: Referee,
): Promise<Judgement> {
  try {
    await referee?.build(await readNet(file), {}, false);
    return judgement;
  } catch (error) {
    if (!(error instanceof RefusedError)) throw error;
    return { fate: "RETURNN cannot build", cause: error.message };
  }
}

export async function judge(
  file: string,
  { referee, gradients }: JudgeOptions,
): Promise<Judgement> {
  try {
    const against = referee && { against: "returnn" as const, python: referee };
    return judgementOf(await verifyNet(file, { ...against, gradients }));
  } catch (error) {
    if (!(error instanceof InputError)) {
      const lines = String((error as Error).stack ?? error).split("\n");
      return { fate: "crash", cause: lines.slice(0, 5).join("\n") };
    }
    return unlessUnbuildable({ fate: "refused", cause: error.message }, file, referee);
  }
}
