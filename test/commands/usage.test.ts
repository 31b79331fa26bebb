import { cli } from "../support/environment";
import { exampleFolder } from "../verify/example";

test.each(["", "verify", "run", "inspect", "record", "freeze", "export", "transfer"])(
  "migrate %s --help has an example",
  (command) => {
    const { status, stdout } = cli([command, "--help"].filter(Boolean));
    expect(status).toBe(0);
    expect(stdout).toMatch(new RegExp(`Examples:\\n +migrate ${command}`));
  },
);

const cwd = exampleFolder()();

test.each([
  ["verfy net.json", /Did you mean "verify"/],
  ["net.json --verfy", /Did you mean "--verify"/],
  ["verify", /a file to work on is missing/],
  ["net.json --data 40", /--data needs a form such as data=40/],
  ["net.json --data data=many", /"many" is not a size/],
  ["net.json --bind f=./absent.ts", /there is no file ".\/absent.ts"/],
  ["absent.json", /absent\.json/],
  ["net.json --check", /--check needs -o/],
  ["net.json -o net.json --force", /both an output and/],
  ["verify net.json absent.ts", /absent\.ts: cannot read/],
  ["verify net.json model.ts --reference net.json", /this is not a recording/],
  ["verify net.json model.ts --against returnn --python ./absent", /absent/],
])("migrate %s says what is wrong, with status 2 and no stack", (line, message) => {
  const { status, stderr } = cli(line.split(" "), { cwd });
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/\n\s+at |fault of returnn-migrate/);
  expect(status).toBe(2);
});
