import { readFileSync } from "node:fs";
import { mappingPage, mappingPagePath } from "../../tools/mapping-table";

test("docs/mapping.md is what `npm run generate` writes", async () => {
  expect(readFileSync(mappingPagePath, "utf8")).toBe(await mappingPage());
});
