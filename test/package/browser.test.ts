import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import { chromium } from "playwright-core";
import { describeIf, scratchFolder } from "../support/environment";
import { serveExample } from "../../tools/example-page";

const executablePath = (process.env.PATH ?? "")
  .split(delimiter)
  .map((folder) => join(folder, "chromium"))
  .find(existsSync);

describeIf(executablePath, "chromium on the PATH", "the example page", () => {
  test("sorts what is typed, with the migrated model", async () => {
    const server = await serveExample(scratchFolder());
    const browser = await chromium.launch({ executablePath });
    try {
      const page = await browser.newPage();
      const errors = [];
      page.on("pageerror", (error) => errors.push(error.message));
      await page.goto(server.url);
      await page.waitForFunction('document.querySelector("output").value !== "…"').catch(() => {});
      expect([errors, await page.textContent("output")]).toEqual([[], "1123459"]);
      await page.fill("input", "90210");
      expect(await page.textContent("output")).toBe("00129");
    } finally {
      await browser.close();
      await server.close();
    }
  });
});
