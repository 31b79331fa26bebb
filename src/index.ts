// The package's API beside `returnn-migrate/nn`. Each function loads what it needs when it is called.
import type { Migration } from "./commands/migrate";
import type { MigrateOptions, VerifyOptions } from "./commands/options";
import type { Verdict } from "./verify/verdict";

export {
  BoundaryChangedError,
  type BoundaryOptions,
  dependencyBoundary,
} from "./read/dependency-boundary";
export { readNet } from "./read";
export { InputError, type Problem } from "./support/problems";
export type { MigrateOptions, Migration, Verdict, VerifyOptions };

/** Migrates the net in a file. Throws an `InputError` if it cannot. */
export async function migrate(net: string, options: MigrateOptions = {}): Promise<Migration> {
  return (await import("./commands/migrate.js")).migrate(net, options);
}

/** Compares the net in a file with its model. Only the status `equal` is a pass. */
export async function verify(net: string, options: VerifyOptions = {}): Promise<Verdict> {
  return (await import("./commands/verify.js")).verify(net, options);
}
