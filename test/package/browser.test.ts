import { readFileSync } from "node:fs";
import { join } from "node:path";
import { unzipSync } from "fflate";
import { chromium } from "playwright-core";
import { chromiumPath, describeIf, fixtures, scratchFolder } from "../support/environment";
import { serveExample } from "../../tools/example-page";

describeIf(chromiumPath, "chromium on the PATH", "the example page", () => {
  test("sorts what is typed and recognises an audio file, with the migrated models", async () => {
    const server = await serveExample(scratchFolder());
    const browser = await chromium.launch({ executablePath: chromiumPath });
    try {
      const page = await browser.newPage();
      const errors = [];
      page.on("pageerror", (error) => errors.push(error.message));
      await page.goto(server.url);
      await page.waitForFunction('document.querySelector("output").value !== "…"').catch(() => {});
      expect([errors, await page.textContent("output")]).toEqual([[], "1123459"]);
      await page.fill("input", "90210");
      expect(await page.textContent("output")).toBe("00129");

      const setup = join(fixtures, "spoken-digits");
      const ogg = unzipSync(readFileSync(join(setup, "test.zip")))["test/0.ogg"];
      for (const [file, text] of [
        [join(setup, "seven-four-two.wav"), "seven four two"],
        [{ name: "0.ogg", mimeType: "audio/ogg", buffer: Buffer.from(ogg) }, "five nine"],
      ] as const) {
        await page.evaluate('document.querySelector("#text").value = ""');
        await page.setInputFiles("#audio", file);
        await page.waitForFunction('document.querySelector("#text").value !== ""');
        expect(await page.textContent("#text")).toBe(text);
      }
    } finally {
      await browser.close();
      await server.close();
    }
  });
});
