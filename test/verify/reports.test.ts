import { spawnSync } from "node:child_process";
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";
import { cli, describeIf } from "../support/environment";
import { edited, exampleFolder, exampleModel, exampleNet } from "./example";

const name = "</script><b>*/ x /*%0A&amp;";
const renamed = (text: string) => text.replaceAll('"sum"', `"${name}"`);
let path, result;

beforeAll(() => {
  path = exampleFolder(edited(exampleModel, ["first.add(second)", "first.sub(second)"]), {
    "net.json": renamed(JSON.stringify(exampleNet, null, 2)),
  });
  const reports = ["r.json", "r.xml", "r.html"].flatMap((file) => ["--report", file]);
  result = cli(["verify", "net.json", "model.ts", "--github", ...reports], { cwd: path() });
});

test("the text names the layer, the witness and the back end, and the status is 1", () => {
  expect(result.status).toBe(1);
  expect(result.stdout).toContain(`layer ${JSON.stringify(name)}: at [`);
  expect(result.stdout).toMatch(/compared with the old graph.*seeded weights/);
  expect(result.stdout).toMatch(/back end: (wasm|native)/);
});

test("the GitHub annotation is one line, at the faulty line of the model", () => {
  const line =
    readFileSync(path("net.json"), "utf8")
      .split("\n")
      .findIndex((text) => text.includes(name)) + 1;
  const annotations = result.stdout.split("\n").filter((text) => text.startsWith("::"));
  expect(annotations).toEqual([
    expect.stringMatching(`^::error file=model.ts,line=28,title=[^:]*::`),
  ]);
  expect(annotations[0]).toContain(`net.json:${line}:`);
  expect(annotations[0]).toContain(name.replace("%", "%25"));
});

test("the JSON report has a version and the verdict", () => {
  expect(JSON.parse(readFileSync(path("r.json"), "utf8"))).toMatchObject({
    version: 1,
    status: "different",
    results: [{ net: "net.json", model: "model.ts", firstDifference: { layer: name } }],
  });
});

test("a report of an unknown kind is refused before any work", () => {
  const { status, stdout, stderr } = cli(["verify", "net.json", "--report", "r.txt"], {
    cwd: path(),
  });
  expect([status, stdout]).toEqual([2, ""]);
  expect(stderr).toContain(".json, .xml (JUnit) or .html");
});

const executablePath = spawnSync("sh", ["-c", "command -v chromium"], {
  encoding: "utf8",
}).stdout?.trim();

describeIf(executablePath, "chromium on the PATH", "in a browser", () => {
  test("the page marks the layer, loads nothing, and its name stays text there and in JUnit", async () => {
    const browser = await chromium.launch({ executablePath });
    try {
      const page = await browser.newPage();
      const events: string[] = [];
      page.on("request", (request) => events.push(request.url()));
      page.on("pageerror", (error) => events.push(error.message));
      const url = pathToFileURL(path("r.html")).href;
      await page.goto(url);
      expect(events).toEqual([url]);
      expect(await page.locator("b").count()).toBe(0);
      expect(await page.locator(".graph .first title").textContent()).toContain(name);
      expect(await page.locator(".plot circle").count()).toBe(5);
      expect(await page.locator("pre.first").textContent()).toContain('"kind": "add"');
      expect(await page.locator("pre.hit").textContent()).toContain("first.sub(second)");

      const failure = await page.evaluate(
        (xml) =>
          new DOMParser()
            .parseFromString(xml, "text/xml")
            .querySelector("testsuite[failures='1'] > testcase > failure")
            ?.getAttribute("message"),
        readFileSync(path("r.xml"), "utf8"),
      );
      expect(failure).toContain(name);
    } finally {
      await browser.close();
    }
  });
});
