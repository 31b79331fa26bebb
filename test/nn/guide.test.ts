import { readFileSync } from "node:fs";
import { join } from "node:path";
import ts from "typescript";
import * as nn from "../../src/nn";

const page = readFileSync(join(__dirname, "../../docs/nn.md"), "utf8");

test("the examples in the guide print what they say", async () => {
  const examples = [...page.matchAll(/^```ts\n([^]*?)^```$/gm)].map(([, text]) => text).join("");
  const script = ts.transpile(`async (nn, console) => {${examples.replace(/^import .*$/m, "")}}`, {
    target: ts.ScriptTarget.ES2022,
  });
  const log = jest.fn();
  await eval(script)(nn, { log });
  const promised = [...examples.matchAll(/^console\.log.* \/\/ (.*)$/gm)];
  expect(promised.length).toBeGreaterThan(0);
  expect(log.mock.calls.flat()).toEqual(promised.map(([, value]) => JSON.parse(value)));
});
