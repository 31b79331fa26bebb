import { appendFileSync, existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { InputError, migrate } from "returnn-migrate";
import { cli } from "../support/environment";
import { exampleNet, folderWith } from "../verify/example";

const withUnused = {
  ...exampleNet,
  network: { ...exampleNet.network, spare: { class: "copy", from: "data" } },
};
const read = (file: string) => readFileSync(file, "utf8");

test("migrate writes the model and its map, sums up, and verifies", () => {
  const path = folderWith({ "net.json": withUnused });
  const { status, stdout } = cli(["net.json", "-o", "out/model.ts", "--verify"], { cwd: path() });
  expect(stdout).toMatch(
    /5 layers migrated, 0 wrapped, 0 left to write, 1 unused\n.*"spare"\nequal: /,
  );
  expect(status).toBe(0);
  expect(readdirSync(path("out"))).toEqual(["model.map.json", "model.ts"]);
});

test("from stdin to stdout, which holds nothing but the model", async () => {
  const path = folderWith({ "net.json": exampleNet });
  const { status, stdout, stderr } = cli(["-", "--verify"], { input: read(path("net.json")) });
  expect(stdout).toBe((await migrate(path("net.json"))).source.replace("net.json", "<stdin>"));
  expect(stderr).toContain("equal: ");
  expect(status).toBe(0);
});

test("a generated model is replaced, and one edited by hand only with force", async () => {
  const path = folderWith({ "net.json": exampleNet });
  const output = path("model.ts");
  const first = await migrate(path("net.json"), { output });
  writeFileSync(output, first.source.replaceAll("\n", "\r\n"));
  writeFileSync(path("net.json"), read(path("net.json")).replace("relu", "gelu"));
  const second = await migrate(path("net.json"), { output });
  expect(read(output)).toContain("gelu");

  appendFileSync(output, "// mine\n");
  await expect(migrate(path("net.json"), { output })).rejects.toThrow(/edited by hand[^]*--force/);
  expect(read(output)).toContain("// mine");
  await migrate(path("net.json"), { output, force: true });
  expect(read(output)).toBe(second.source);
});

test("a net with a problem leaves the output as it was, also with force", async () => {
  const path = folderWith({ "net.json": { output: { class: "lineer" } }, "model.ts": "mine" });
  await expect(
    migrate(path("net.json"), { output: path("model.ts"), force: true }),
  ).rejects.toThrow(InputError);
  expect(read(path("model.ts"))).toBe("mine");
});

test("--check writes nothing, and shows what would change", async () => {
  const path = folderWith({ "net.json": exampleNet });
  const options = { output: path("model.ts"), check: true };
  expect((await migrate(path("net.json"), options)).diff).toContain("+export class Model");
  expect(existsSync(options.output)).toBe(false);
  await migrate(path("net.json"), { output: options.output });
  expect((await migrate(path("net.json"), options)).diff).toBe("");

  appendFileSync(options.output, "// mine\n");
  const { status, stdout } = cli(["net.json", "-o", "model.ts", "--check"], { cwd: path() });
  expect(stdout).toMatch(/^--- model.ts[^]*\n-\/\/ mine\n/);
  expect(status).toBe(1);
});

test("inspect lists dims, parameters and each layer's status", () => {
  const cwd = folderWith({ "net.json": withUnused })();
  const { status, stdout } = cli(["inspect", "net.json", "--wrap", "sec*"], { cwd });
  expect(stdout).toMatch(/^first +linear +\[batch, \S+, 6\] +36 +migrated$/m);
  expect(stdout).toMatch(/^second .* 42 +wrapped/m);
  expect(stdout).toMatch(/^spare +unused$/m);
  expect(stdout).toContain("5 layers and 118 parameters");
  expect(status).toBe(0);
});

test("freeze --check minds the net, not its formatting", () => {
  const config = (size: number) =>
    `network = {"output": {"class": "linear", "n_out": 2 * ${size}}}\n`;
  const path = folderWith({ "a.config": config(2), "b.config": config(3) });
  const freeze = (...args: string[]) => cli(["freeze", ...args, "-o", "net.json"], { cwd: path() });
  expect(freeze("a.config").status).toBe(0);
  writeFileSync(path("net.json"), JSON.stringify(JSON.parse(read(path("net.json")))));
  expect(freeze("a.config", "--check").status).toBe(0);
  expect(freeze("b.config", "--check")).toMatchObject({
    status: 1,
    stdout: expect.stringMatching(/^\+.*"n_out": 6/m),
  });
});
