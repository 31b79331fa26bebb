import { writeFileSync } from "node:fs";
import { migrate, verify } from "returnn-migrate";
import type { VerifyOptions } from "returnn-migrate";
import { edited, folderWith } from "./example";

export type Edit = readonly [string | RegExp, string];

export async function verifyEdited(net: string, edit: Edit, options: VerifyOptions = {}) {
  const model = folderWith({})("model.ts");
  const { source } = await migrate(net, { output: model });
  writeFileSync(model, edited(source, edit));
  return verify(net, { model, ...options });
}

/** The kinds of trial in which an edited model differs. */
export async function caughtIn(net: string, edit: Edit, options?: VerifyOptions) {
  const { status, checks } = await verifyEdited(net, edit, options);
  expect(status).toBe("different");
  const failed = checks.filter(({ passed }) => !passed);
  return [...new Set(failed.map(({ trial }) => trial.replace(/ \d+$/, "")))];
}

export const targetGuard = /if \(!\(classes instanceof nn.Tensor\)\) return .*;/;
