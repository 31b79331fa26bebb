// Runs the examples in the README and the manual: each `migrate` line of an `sh` block, and each
// block marked `ts run`. A block marked `ts from FILE` or `json from FILE` must stand in that file.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { transformSync } from "esbuild";
import { globSync } from "tinyglobby";
import { cli, fixtures, projectRoot, scratchFolder } from "./support/environment";

const read = (file) => readFileSync(join(projectRoot, file), "utf8");
const pages = globSync(["README.md", "docs/*.md"], { cwd: projectRoot }).sort();
const blocksOf = (page) =>
  [...read(page).matchAll(/^```(\w+) ?(.*)\n([^]*?)^```$/gm)].map(([, language, mark, text]) => ({
    language,
    mark,
    text,
  }));
const commandsOf = ({ language, text }) =>
  language === "sh"
    ? [...text.replaceAll("\\\n", "").matchAll(/(?:^migrate|node bin\/migrate\.js) ([^#\n]*)/gm)]
    : [];
const isExample = (block) => block.mark !== "" || commandsOf(block).length > 0;
const squeezed = (text) => text.replace(/\s+/g, "");

// walk.returnn.test.ts follows that page.
const plainPages = pages.filter((page) => page !== "docs/migrating.md");

test.each(plainPages.filter((page) => blocksOf(page).some(isExample)))(
  "the examples in %s work",
  (page) => {
    const cwd = scratchFolder();
    symlinkSync(fixtures, join(cwd, "fixtures"));
    mkdirSync(join(cwd, "node_modules"));
    symlinkSync(projectRoot, join(cwd, "node_modules/returnn-migrate"));

    for (const block of blocksOf(page)) {
      for (const [, command] of commandsOf(block)) {
        const words = command
          .match(/"[^"]*"|'[^']*'|\S+/g)
          .map((word) => word.replace(/^["']|["']$/g, ""));
        const { status, stderr } = cli(words, { cwd });
        expect({ command, status, stderr }).toMatchObject({ status: 0 });
      }
      if (block.mark === "run") {
        writeFileSync(join(cwd, "example.mjs"), transformSync(block.text, { loader: "ts" }).code);
        expect(() =>
          execFileSync(process.execPath, ["example.mjs"], { cwd, stdio: "pipe" }),
        ).not.toThrow();
      }
      if (block.mark.startsWith("from ")) {
        const whole = squeezed(read(block.mark.slice("from ".length)));
        for (const part of block.text.split(/^\s*\/\/ …$/m))
          expect(whole).toContain(squeezed(part));
      }
    }
  },
);

const anchorsOf = (page) =>
  [...read(page).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, "")
      .replaceAll(" ", "-"),
  );

test.each(pages)("the links in %s lead somewhere", (page) => {
  const links = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]+))?\)/g)];
  const broken = links.filter(([, path, anchor]) => {
    const target = path ? join(dirname(page), path) : page;
    if (!existsSync(join(projectRoot, target))) return true;
    return anchor && !anchorsOf(target).includes(anchor);
  });
  expect(broken.map(([link]) => link)).toEqual([]);
});

test("the index links to every page", () => {
  const index = read("docs/README.md");
  const unlisted = pages.filter((page) => !index.includes(`](${basename(page)})`));
  expect(unlisted).toEqual(["README.md", "docs/README.md"]);
});
