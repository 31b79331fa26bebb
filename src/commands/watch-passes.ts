import { checkProgram } from "../program/check";
import { listProgram } from "../program/listing";
import type { PassWatcher } from "../program/pipeline";

/** What MIGRATE_PRINT_PASSES and MIGRATE_CHECK_PASSES ask for, if anything. */
export function passWatcher(): PassWatcher | undefined {
  const { MIGRATE_PRINT_PASSES: prints, MIGRATE_CHECK_PASSES: checks } = process.env;
  if (!prints && !checks) return undefined;
  let before = "";
  return (pass, program) => {
    if (prints) {
      const listing = listProgram(program);
      process.stderr.write(`=== after ${pass}\n${listing === before ? "(the same)" : listing}\n`);
      before = listing;
    }
    const faults = checks ? checkProgram(program) : [];
    if (faults.length > 0) throw new Error(`After ${pass}, ${faults.join("; ")}.`);
  };
}
