import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import * as nn from "../../src/nn";

const page = readFileSync(join(__dirname, "../../docs/nn.md"), "utf8");

test("the example in the guide prints what it says", async () => {
  const example = page.split(/```(?:ts)?/)[1].replace(/^import .*$/m, "");
  const script = ts.transpile(`async (nn, console) => {${example}}`, {
    target: ts.ScriptTarget.ES2022,
  });
  const log = jest.fn();
  await eval(script)(nn, { log });
  const promised = example.trim().split("// ").at(-1);
  expect(log.mock.calls[0].map((value: unknown) => JSON.stringify(value)).join("")).toBe(
    promised?.replaceAll(" ", ""),
  );
});
