// Runs the examples in the README and the manual: each `migrate` line of an `sh` block, and each
// block marked `ts run`. A block marked `ts from FILE` or `json from FILE` must stand in that file.
import { execFileSync } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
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

test.each(pages.filter((page) => blocksOf(page).some(isExample)))(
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

test.each(pages)("the links in %s lead somewhere", (page) => {
  const targets = [...read(page).matchAll(/\]\((?!https?:)([^)#\s]+)/g)].map(
    ([, target]) => target,
  );
  expect(targets.filter((target) => !existsSync(join(projectRoot, dirname(page), target)))).toEqual(
    [],
  );
});
