// Each command's module is loaded when it runs, so that --help stays quick.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import yargs from "yargs/yargs";
import { fileError } from "../support/files";
import { didYouMean, InputError } from "../support/problems";
import {
  checkpointFlag,
  configFlags,
  countFromOne,
  forceFlag,
  migrateFlags,
  netFlags,
  output,
  relocateFlag,
  runFlags,
  seedFlag,
  text,
  toggle,
  verifyFlags,
  wrapFlags,
} from "./flags";

const commandNames = [
  "verify",
  "run",
  "inspect",
  "record",
  "freeze",
  "export",
  "transfer",
  "devices",
];
const netArgument = {
  type: "string",
  demandOption: true,
  describe: "JSON, JSON5, a Python dict literal or a RETURNN config; - reads stdin",
} as const;

/** yargs drops a lone "-", so it passes through under a name that no argument can have. */
const dash = "\0";
const args = process.argv.slice(2).map((arg) => (arg === "-" ? dash : arg));
const netPath = (arg: string): string => (arg === dash ? "-" : arg);
const outputPath = (arg: string | undefined): string | undefined =>
  arg === dash ? undefined : arg;

class UsageError extends Error {}

let hasFailed = false;
let isFinished = false;

function finishWith(status: number): void {
  process.exitCode = hasFailed ? 2 : status;
}

const parser = yargs(args)
  .scriptName("migrate")
  .locale("en")
  .parserConfiguration({
    "greedy-arrays": false,
    "dot-notation": false,
    "parse-positional-numbers": false,
  })
  .command(
    "$0 <net>",
    "Turn a net dict into TypeScript or Python code",
    (command) =>
      command
        .positional("net", netArgument)
        .options({
          ...migrateFlags,
          ...netFlags,
          ...wrapFlags,
          ...verifyFlags,
        })
        .group(Object.keys(verifyFlags), "When verifying:")
        .example("$0 net.json -o model.ts --verify", "")
        .example("$0 net.json -o model.py", "")
        .example(
          "$0 train.config -o model.ts --checkpoint model.080 --weights model.safetensors",
          "",
        ),
    async ({ net, ...flags }) => {
      const { migrateCommand } = await import("../commands/migrate-command.js");
      finishWith(
        await migrateCommand(netPath(net), { ...flags, output: outputPath(flags.output) }),
      );
    },
  )
  .command(
    "verify <files..>",
    "Check that a model computes the same as its net dict",
    (command) =>
      command
        .positional("files", {
          ...netArgument,
          array: true,
          default: undefined,
          describe:
            "a net and its model (.ts, .py or .onnx); or several nets as files, folders, globs or a manifest",
        })
        .options({
          ...verifyFlags,
          checkpoint: checkpointFlag(
            "compare on the weights of this TensorFlow checkpoint (default: random weights)",
          ),
          relocate: relocateFlag,
          weights: text(
            "load this converted .safetensors file into the model, and so check it too",
          ),
          force: forceFlag,
          shard: text("verify only part i of n of the nets, as in 2/4"),
          jobs: countFromOne(
            "jobs",
            "how many nets to verify at a time (default: as many as cores and memory allow)",
          ),
          ...netFlags,
          ...wrapFlags,
        })
        .example("$0 verify net.json model.ts --report report.html", "")
        .example("$0 verify net.json model.ts --reference net.ref.json", "")
        .example("$0 verify nets/ --shard 1/4 --report junit.xml", ""),
    async ({ files = [], ...flags }) => {
      const { verifyCommand } = await import("../commands/verify-command.js");
      finishWith(await verifyCommand(files.map(netPath), flags));
    },
  )
  .command(
    "run <model>",
    "Run a model on audio, text or a dataset",
    (command) =>
      command
        .positional("model", {
          type: "string",
          demandOption: true,
          describe: "a .ts or .onnx model",
        })
        .options(runFlags)
        .example("$0 run model.ts --weights model.safetensors --input speech.wav", "")
        .example("$0 run model.ts --weights model.safetensors --input test.zip -o out.py", "")
        .example("$0 run model.ts --weights model.safetensors --input in.npz -o out.npz", "")
        .example("$0 run model.onnx --input speech.wav", ""),
    async ({ model, ...flags }) => {
      const { runCommand } = await import("../commands/run/index.js");
      finishWith(await runCommand(model, { ...flags, output: outputPath(flags.output) }));
    },
  )
  .command(
    "inspect <net>",
    "List the layers, and whether each can be migrated",
    (command) =>
      command
        .positional("net", netArgument)
        .options({ ...netFlags, ...wrapFlags })
        .example("$0 inspect train.config", ""),
    async ({ net, ...flags }) => {
      const { inspectCommand } = await import("../commands/inspect.js");
      finishWith(await inspectCommand(netPath(net), flags));
    },
  )
  .command(
    "record <net>",
    "Save RETURNN's results, for verify --reference",
    (command) =>
      command
        .positional("net", netArgument)
        .options({
          output: output("write the recording here (default: print it)"),
          force: forceFlag,
          seed: seedFlag,
          ...netFlags,
        })
        .example("$0 record net.json -o net.ref.json --python venv/bin/python", ""),
    async ({ net, ...flags }) => {
      const { recordCommand } = await import("../commands/record.js");
      await recordCommand(netPath(net), { ...flags, output: outputPath(flags.output) });
    },
  )
  .command(
    "freeze <config>",
    "Save a Python config's net as JSON",
    (command) =>
      command
        .positional("config", netArgument)
        .options({
          output: output("write the net here (default: print it)"),
          force: forceFlag,
          check: toggle("write nothing; exit 1 with a diff if the net would change"),
          ...configFlags,
        })
        .example("$0 freeze train.config -o net.json", ""),
    async ({ config, ...flags }) => {
      const { freezeCommand } = await import("../commands/freeze.js");
      finishWith(
        await freezeCommand(netPath(config), { ...flags, output: outputPath(flags.output) }),
      );
    },
  )
  .command(
    "export <model>",
    "Turn a model into ONNX, or back into a net dict",
    (command) =>
      command
        .positional("model", { type: "string", demandOption: true, describe: "a .ts model" })
        .options({
          output: output("the .onnx file or the config to write (default: print the config)"),
          force: forceFlag,
          weights: text(
            "the model's .safetensors file, to put into the .onnx file or beside the config",
          ),
          outputs: runFlags.outputs,
          check: toggle(
            "compare the .onnx file with the model before writing it; --no-check skips that",
          ),
        })
        .example("$0 export model.ts -o model.onnx --weights model.safetensors", "")
        .example("$0 export model.ts -o net.config --weights model.safetensors", ""),
    async ({ model, ...flags }) => {
      const { exportCommand } = await import("../commands/export.js");
      await exportCommand(model, { ...flags, output: outputPath(flags.output) });
    },
  )
  .command(
    "transfer <model>",
    "Carry weights over to a model that was changed",
    (command) =>
      command
        .positional("model", { type: "string", demandOption: true, describe: "the changed model" })
        .options({
          weights: { ...text("the .safetensors file from before the change"), demandOption: true },
          from: text("the map file from before the change (default: the model's own)"),
          output: { ...output("the .safetensors file to write"), demandOption: true },
          force: forceFlag,
        })
        .example("$0 transfer model.ts --weights old.safetensors -o new.safetensors", ""),
    async ({ model, ...flags }) => {
      const { transferCommand } = await import("../commands/transfer.js");
      if (flags.output === dash) throw new UsageError("-o needs the name of a file");
      await transferCommand(model, flags);
    },
  )
  .command("devices", "Show which GPUs and back ends can be used", {}, async () => {
    const { devicesCommand } = await import("../commands/devices.js");
    await devicesCommand();
  })
  .epilogue(
    "Exit status: 0 for success or equal, 1 for a difference, 2 for an error.\nThe manual starts at docs/README.md in this package.",
  )
  .version(args.includes("--version") ? packageVersion() : "")
  .alias("help", "h")
  .strict()
  .wrap(Math.min(100, process.stdout.columns || 100))
  .exitProcess(false)
  .fail((message, error) => {
    throw message ? new UsageError(message) : error;
  });

function packageVersion(): string {
  const manifest = readFileSync(join(__dirname, "../../package.json"), "utf8");
  return (JSON.parse(manifest) as { version: string }).version;
}

async function explain(error: unknown): Promise<void> {
  const { printAside, printProblems, problemsOf } = await import("../commands/terminal.js");
  if (!(error instanceof UsageError)) return printProblems("error", problemsOf(error));
  if (args.length === 0) return printAside(`${await parser.getHelp()}\n`);
  const isCommand = commandNames.includes(args[0]);
  const unknown = /^Unknown arguments?: ([\w-]+)/.exec(error.message)?.[1];
  const flagNames = Object.keys({ ...migrateFlags, ...netFlags, ...wrapFlags, ...verifyFlags });
  const suggestion =
    (isCommand ? undefined : didYouMean(args[0], commandNames)) ??
    (unknown &&
      didYouMean(
        `--${unknown}`,
        flagNames.filter((name) => name !== unknown).map((name) => `--${name}`),
      ));
  const help = `See migrate ${isCommand ? `${args[0]} ` : ""}--help.`;
  const message = error.message.replace(
    /^Not enough non-option arguments.*/,
    "a file to work on is missing",
  );
  printProblems("error", [{ message, hint: suggestion ? `${suggestion} ${help}` : help }]);
}

async function fail(error: unknown): Promise<void> {
  hasFailed = true;
  finishWith(2);
  await explain(error);
}

// As in `migrate net.json | head`: the reader has what it wants.
const readerLeft = ["EPIPE", "ECONNRESET", "EBADF", "EIO", "ERR_STREAM_DESTROYED"];
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (readerLeft.includes(error.code ?? "") || hasFailed) return;
  void fail(fileError("<stdout>", "write", error));
});
// There is nowhere left to tell of it, and the result stands.
process.stderr.on("error", () => {});
// Node's own status for these is 1, which would read as "different".
process.on("uncaughtException", (error) => void fail(error).finally(() => process.exit()));
void Promise.resolve()
  .then(() => parser.parseAsync())
  .catch(fail)
  .finally(() => (isFinished = true));
// Node would end with status 0, which reads as "equal".
process.once("beforeExit", () => {
  const message = "a top-level await in the model, or in a file that it imports, never ends.";
  if (!isFinished) void fail(new InputError({ message }));
});
