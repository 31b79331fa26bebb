import { readFileSync } from "node:fs";
import ts from "typescript";
import * as nn from "../../src/nn";
import { nnEntries, nnReference, nnReferencePath } from "../../tools/nn-reference";

const entries = nnEntries();

test("every name that nn exports has a doc comment", () => {
  const names = entries.map(({ name }) => name.split(".")[0]);
  expect(names).toEqual(expect.arrayContaining(Object.keys(nn)));
  expect(entries.filter(({ comment }) => !comment).map(({ name }) => name)).toEqual([]);
});

test.each(["Tensor", "Dim", "Module", "Loop"])("every public member of %s has one", (name) => {
  const { members } = entries.find((entry) => entry.name === name).declaration;
  const open = members.filter(
    (member) =>
      member.name &&
      !ts.isPrivateIdentifier(member.name) &&
      !(ts.getCombinedModifierFlags(member) & ts.ModifierFlags.NonPublicAccessibilityModifier),
  );
  expect(open.length).toBeGreaterThan(0);
  expect(open.filter((member) => !member.jsDoc).map((member) => member.name.text)).toEqual([]);
});

test("docs/nn-reference.md is what `npm run generate` writes", async () => {
  expect(readFileSync(nnReferencePath, "utf8")).toBe(await nnReference(entries));
});
