// Records nets in one RETURNN process, each to NAME.ref.json beside it:
//   node tools/run.js record [--python PATH] [--identity FUNCTION] [--out FOLDER] NET...
import { basename, dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { readNet } from "../src/read";
import { writeFileAtomically } from "../src/support/files";
import { formatProblem, InputError } from "../src/support/problems";
import { formatRecording, recordNet, Referee } from "../src/verify/referee";
import { returnnPython } from "../test/support/environment";

async function main() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      python: { type: "string", default: returnnPython ?? "python3" },
      identity: { type: "string", multiple: true, default: [] },
      out: { type: "string" },
    },
  });
  const bindings = new Map(values.identity.map((name) => [name, "identity"]));
  const onNotice = (notice) => console.error(formatProblem(notice));
  const referee = await Referee.start(values.python);
  for (const net of positionals) {
    const output = join(
      values.out ?? dirname(net),
      basename(net).replace(/(\.\w+)?$/, ".ref.json"),
    );
    try {
      const config = await readNet(net, { python: values.python });
      const recording = await recordNet(config, { python: referee, bindings, onNotice });
      writeFileAtomically(output, formatRecording(recording));
      console.log(output);
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      console.error(error.message);
      process.exitCode = 2;
    }
  }
  referee.close();
}

void main();
