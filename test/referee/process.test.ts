import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { cli, scratchFolder } from "../support/environment";

test.each([
  ["is not there", undefined, /cannot be started \(ENOENT\).*--python PATH/s],
  [
    "dies",
    "#!/bin/sh\necho hello; echo out of memory >&2; exit 9",
    /ended with status 9.*out of memory/s,
  ],
])("a Python that %s is an error, not a hang", (_, script, message) => {
  const folder = scratchFolder();
  const [net, python] = [join(folder, "net.json"), join(folder, "python")];
  writeFileSync(net, JSON.stringify({ output: { class: "copy", from: "data" } }));
  if (script) writeFileSync(python, script, { mode: 0o755 });
  expect(cli(["record", net, "--python", python])).toMatchObject({
    status: 2,
    stdout: "",
    stderr: expect.stringMatching(message),
  });
});
