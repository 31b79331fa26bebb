// The config with which rnn.py trains or decodes a model in Python, on PyTorch.
import { readFileSync } from "node:fs";
import { basename, dirname, join, relative, resolve } from "node:path";
import type { Variable } from "../../legacy/graph/variable";
import type { Net } from "../../legacy/net";
import { Dict, type Value } from "../../read/values";
import { InputError, type Problem, quote } from "../../support/problems";
import { layOut, prefixed, pythonString } from "../returnn/python";
import { torchOptimizer } from "./optimizer";
import { batchingOf, decodedDataset, scheduleOf, trainingDatasets } from "./settings";
import { pieceOf } from "./values";

export interface ConfigFiles {
  readonly config: string;
  readonly model: string;
  readonly weights?: string;
}

// The same folder from src/ and from dist/.
const writers = join(__dirname, "../../../src/export/torch-config/writers");
/** The version of returnn.frontend's behaviour that generated models are tested with. */
const behaviorVersion = 25;
/** The config's own imports, which a model's module must not be named as. */
const moduleName = /^(?!(os|sys|numpy|typing|returnn|torch)$)[A-Za-z_]\w*$/;

const inOneProcess = [
  "# Not every dataset can be handed to a worker process. With one that can, 1 is faster.",
  'torch_dataloader_opts = {"num_workers": 0}',
];

class ConfigPrinter {
  readonly notices: Problem[] = [];
  private readonly keys: Dict;

  constructor(
    private readonly net: Net,
    private readonly files: ConfigFiles,
  ) {
    this.keys = net.config.engine ?? new Dict();
  }

  print(): string {
    const { config, model } = this.files;
    const [writerImports, writer] = this.writer();
    const body = [
      [
        'backend = "torch"',
        `behavior_version = ${behaviorVersion}`,
        'task = config.value("task", "train")',
      ],
      this.datasets(),
      [...this.assignments(batchingOf(this.keys)), ...inOneProcess],
      this.checkpoints(),
      ['if task == "train":', ...this.training()],
      ["", writer, ""],
      this.decoding(),
    ].map((lines) => lines.join("\n"));
    const needsNumpy =
      body.some((part) => part.includes("numpy.array(")) && !writerImports.includes("import numpy");
    const module = basename(model, ".py");
    const head = [
      "#!rnn.py",
      `# Trains the model in ${module}.py. With \`++task forward\` it decodes instead;`,
      "# add `++load_epoch N` to decode with the weights of that epoch.",
      `import os\nimport sys\n${writerImports}${needsNumpy ? "\nimport numpy" : ""}\n`,
      "here = os.path.dirname(os.path.abspath(__file__))",
      `sys.path.insert(0, ${besideConfig(config, dirname(model))})`,
      `from ${module} import extern_data, forward_step, get_model, train_step`,
    ];
    return `${[head.join("\n"), ...body].join("\n\n")}\n`;
  }

  private notice(key: string, message: string, hint?: string): void {
    const position = this.keys.keyPositions.get(key) ?? { file: this.net.config.file };
    this.notices.push({ position, message, hint });
  }

  /** A value that could not be read in full becomes a comment. */
  private assignment(key: string, value: Value, indent = "", isFloat = false): string {
    const unknown: string[] = [];
    const text = layOut(prefixed(`${key} = `, pieceOf(value, unknown, isFloat)), indent);
    if (unknown.length === 0) return text;
    const hint = `It is a comment in ${this.files.config}. Fill in each "..." there.`;
    this.notice(key, `${key} is not carried over, since it holds ${unknown[0]}`, hint);
    return text.replace(new RegExp(`^${indent}`, "gm"), `${indent}# `);
  }

  private assignments(values: Dict, indent = ""): string[] {
    return [...values].map(([key, value]) =>
      this.assignment(key, value, indent, values.floatKeys.has(key)),
    );
  }

  private datasets(): string[] {
    const own = new Dict(
      [...this.keys].filter(([key, value]) => value && trainingDatasets.includes(key)),
    );
    for (const [key, value] of own) {
      // Such a string is code that calls into the old config.
      if (typeof value === "string" && value.startsWith("config:"))
        own.set(key, new Dict([["$unknown", `the Python ${quote(value)}`]]));
    }
    const lines = this.assignments(own);
    if (own.has("train")) return lines;
    this.notice(
      "train",
      "there is no dataset `train` to carry over",
      `Give one in ${this.files.config}.`,
    );
    return ['# train = {"class": "HDFDataset", "files": [...]}', ...lines];
  }

  private checkpoints(): string[] {
    const { config, model, weights } = this.files;
    const folder = join(dirname(config), `${basename(model, ".py")}-training`);
    const lines = [
      `model = ${besideConfig(config, join(folder, "epoch"))}`,
      `learning_rate_file = ${besideConfig(config, join(folder, "learning-rates"))}`,
    ];
    if (weights === undefined) return lines;
    return [
      ...lines,
      `weights = ${besideConfig(config, weights)}`,
      'preload_from_files = {"old": {"filename": weights, "checkpoint_key": None, "init_for_train": True}}',
      'if task != "train" and not config.has("load_epoch"):',
      "    load = weights",
    ];
  }

  private training(): string[] {
    const { optimizer, remark } = torchOptimizer(this.keys);
    const { schedule, lost } = scheduleOf(this.net, this.keys);
    if (remark && optimizer)
      this.notice("optimizer", `the optimiser is not quite the old one: ${remark}`);
    else if (remark)
      this.notice(
        "optimizer",
        `the optimiser is not carried over: ${remark}`,
        `Set one in ${this.files.config}.`,
      );
    if (lost.length > 0)
      this.notice(lost[0], `the config for PyTorch does not take over ${lost.join(", ")}`);
    const embedsAlone = ({ role, l2, trainable }: Variable): boolean =>
      role === "embedding" && trainable && l2 === 0;
    if (schedule.get("gradient_clip") && [...this.net.variables.values()].some(embedsAlone))
      this.notice(
        "gradient_clip",
        "gradient_clip acts a little differently on embeddings: TensorFlow clips the gradient of each occurrence of a label, and PyTorch their sum",
      );
    return [
      this.assignment("optimizer", optimizer ?? null, "    "),
      ...this.assignments(schedule, "    "),
      ...this.forwardData(),
    ];
  }

  /** rnn.py opens `train`, `dev` and `eval` whatever the task, and those may be large or gone. */
  private forwardData(): string[] {
    const { name, value } = decodedDataset(this.net, this.keys);
    return [
      "else:",
      name
        ? `    forward_data = ${name}`
        : value
          ? this.assignment("forward_data", value, "    ")
          : '    # forward_data = {"class": "HDFDataset", "files": [...]}',
      "    train = dev = eval = None",
    ];
  }

  private writer(): [imports: string, code: string] {
    const source = readFileSync(
      join(writers, this.net.search ? "hypotheses.py" : "arrays.py"),
      "utf8",
    );
    const [head, code] = source.split("\n\n\n");
    return [head.slice(head.indexOf("\n\n") + 2), code.trimEnd()];
  }

  private decoding(): string[] {
    const { search, outputs, searchOutputs, config } = this.net;
    const paths = [...outputs.map(({ path }) => path), ...searchOutputs.keys()];
    const wanted = [
      search && config.settings.get("search_output_layer"),
      search?.layer,
      "output",
    ].flat();
    const output = pythonString(
      wanted.find((path): path is string => paths.includes(path as string)) ?? paths[0],
    );
    const file = `config.value("output_file", "${search ? "hypotheses.py" : "output.hdf"}")`;
    const rest = search
      ? `, config.typed_value("forward_data"), ${pythonString(search.target)}`
      : "";
    return [
      "def forward_callback():",
      `    file = ${file}`,
      `    return ${search ? "HypothesisWriter" : "ArrayWriter"}(file, ${output}${rest})`,
    ];
  }
}

/** So that the files can move together. */
function besideConfig(config: string, path: string): string {
  const from = relative(resolve(dirname(config)), resolve(path));
  return from === "" ? "here" : `os.path.join(here, ${pythonString(from)})`;
}

export function torchConfig(net: Net, files: ConfigFiles): { text: string; notices: Problem[] } {
  if (!moduleName.test(basename(files.model, ".py"))) {
    const message = "a config cannot import a model of this name.";
    const hint = "Name it with letters, digits and underscores, such as model.py.";
    throw new InputError({ position: { file: files.model }, message, hint });
  }
  const printer = new ConfigPrinter(net, files);
  return { text: printer.print(), notices: printer.notices };
}
