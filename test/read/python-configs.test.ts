import { chmodSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { readNet } from "../../src/read";
import { type Dict, DimTag, NumericArray, type PythonObject } from "../../src/read/values";
import { configs, messages, option, plain, read, refusal, writeFiles } from "./helpers";

const netOf = (value: string) => `network = {"a": {"class": "constant", "value": ${value}}}\n`;
const valueOf = async <Type>(text: string, options?) =>
  option<Type>(await read(text, options), "a", "value");

/** A python3 that sees no installed package. */
function barePython(): string {
  const path = writeFiles({ python: '#!/bin/sh\nexec python3 -S "$@"\n' });
  chmodSync(path, 0o755);
  return path;
}

describe("a cluster config, with the standard library alone", () => {
  const file = join(configs, "cluster.config");

  test("gives the last epoch's net, with its lines and functions", async () => {
    const config = await readNet(file, { python: barePython() });
    expect([...config.network.keys()].join(" ")).toBe(
      "source lstm0_fw lstm0_bw lstm1_fw lstm1_bw lstm2_fw lstm2_bw output",
    );
    expect(plain(config.network.get("output"))).toMatchObject({ loss_scale: { $float: "1.0" } });
    expect(config.network.positionOf("output")).toMatchObject({ file, line: 47 });
    expect(config.network.positionOf("lstm1_bw")).toMatchObject({
      file: expect.stringMatching(/blocks\.py$/),
      line: 6,
    });
    expect(plain(config.settings)).toMatchObject({
      extern_data: {
        data: { same_dim_tags_as: { t: { $dim: "d0" } } },
        classes: { same_dim_tags_as: { t: { $dim: "d0" } } },
      },
    });
    const rescale = config.globals.get("rescale") as PythonObject;
    expect(rescale).toMatchObject({
      source: "def rescale(x):\n    return x * input_scale",
      position: { line: 33 },
    });
    expect([...rescale.scope]).toEqual([["input_scale", 0.5]]);
    expect(messages(config)).toEqual([
      expect.stringContaining("epoch 12, the last"),
      expect.stringContaining('task = "train"'),
    ]);
  });

  test("gives another epoch's net", async () => {
    const config = await readNet(file, { epoch: 3 });
    expect(config.network.size).toBe(4);
    expect(option(config, "output", "loss_scale")).toBe(0.375);
    expect(messages(config)).toEqual([expect.stringContaining('task = "train"')]);
  });
});

test("the last epoch is the last that has a net, and #config applies", async () => {
  const config = await read(`num_epochs = 9\nbehavior_version = 1\ndef get_network(epoch):
    if epoch < 8: return {"a": {"class": "constant", "value": epoch}, "#config": {"behavior_version": 12}}`);
  expect(plain(config.network)).toEqual({ a: { class: "constant", value: 7 } });
  expect(config.settings.get("behavior_version")).toBe(12);
});

test("dim tags of every era", async () => {
  const [batch, old, feature, sum, sameSum, copy, half, modern] = await valueOf<DimTag[]>(`
from TFUtil import DimensionTag
from returnn.tf.util.data import *
import returnn.tensor, copy
old = DimensionTag(DimensionTag.Types.Spatial, "time")
feature = FeatureDim("model", 6)
${netOf('[batch_dim, copy.deepcopy(old), feature, feature + 1, feature + 1, feature.copy(match_priority=1), old.ceildiv_right(2), returnn.tensor.Dim(4, name="heads")]')}`);
  expect(batch).toBe(DimTag.batch);
  expect(old).toMatchObject({ name: "time", kind: "spatial", size: null });
  expect(sum).toMatchObject({ name: "model+1", size: 7, derivation: { operation: "add" } });
  expect(sameSum).toBe(sum);
  expect(copy.sameAs).toBe(feature);
  expect(copy.matchPriority).toBe(1);
  expect(half.derivation.operands[0]).toBe(old);
  expect(modern).toMatchObject({ name: "heads", size: 4 });
});

test("NumPy's usual functions work without NumPy, and the others are named", async () => {
  const python = barePython();
  const values =
    "[np.linspace(0, 1, 3) * 2, np.array([[1, 2]], dtype=np.int32) + 1, np.log(1), np.prod((2, 3))]";
  expect(await valueOf(`import numpy as np\n${netOf(values)}`, { python })).toEqual([
    new NumericArray([0, 1, 2], [3], "float64"),
    expect.objectContaining({ values: [2, 3], shape: [1, 2] }),
    0,
    6,
  ]);
  const message = await refusal(read(`import numpy\n${netOf("numpy.hanning(3)")}`, { python }));
  expect(message).toMatch(/numpy\.hanning, but NumPy is not installed/);
});

describe("what cannot be had", () => {
  test.each([
    ["from absent import n", /:1: layer "a": "value" \(line 2\) depends on the module 'absent'/],
    ["import absent\nn = 'x%s' % absent.size()", /module 'absent'/],
    ["import absent\nn = 1\nif absent.large: n = 2", /module 'absent'/],
    [
      "import absent\nn = 1\nfor i in range(3):\n  if absent.stop: break\n  n += 1",
      /module 'absent'/,
    ],
    ["import absent\ntry: n = 1 if absent.small else 2\nexcept: n = 3", /module 'absent'/],
    ["import absent\nn = 'scale=%r' % ['%s' % absent.path]", /module 'absent'/],
    ["from absent import *", /module 'absent'/],
    ["n = len(open('absent.txt').readlines())", /file 'absent.txt'/],
    ["import json\nn = json.load(open('absent.json'))['n']", /file 'absent.json'/],
    ["import subprocess\nn = int(subprocess.check_output(['echo', '3']))", /command 'echo 3'/],
    [
      "import os\nn = os.environ['MIGRATE_TEST_UNSET']",
      /variable 'MIGRATE_TEST_UNSET', which is not set/,
    ],
    ["import tensorflow as tf\nn = tf.constant(3)", /tensorflow\.constant\(\)/],
    ["n = 1\ndef f():\n  global n\n  1 / 0\n  n = 2\nf()", /:4: .*ZeroDivisionError/],
    ["n = [1]\ndef f():\n  alias = n\n  alias.append(1 / 0)\nf()", /ZeroDivisionError/],
    ["import copy\nd = {}\nn = [d]\nd.update(k=1 / 0)\nn = copy.deepcopy(n)", /ZeroDivisionError/],
  ])("is named where it reaches the net: %j", async (before, expected) => {
    expect(await refusal(read(`${before}\n${netOf("n")}`))).toMatch(expected);
  });

  test.each([
    ["from absent import add_layers\nadd_layers(network)", /module 'absent'/],
    [
      "import absent\ndef grow(net):\n  if absent.deep: net['b'] = {}\ngrow(network)",
      /module 'absent'/,
    ],
    ["import absent\nif absent.deep: network['a']['value'] = 2", /module 'absent'/],
    [
      "extern_data = {'data': {'dim': int(open('absent.txt').read())}}",
      /extern_data\.data\.dim depends on the file/,
    ],
  ])("is named where it may have changed the net: %j", async (after, expected) => {
    expect(await refusal(read(netOf("1") + after))).toMatch(expected);
  });

  test("does not matter elsewhere", async () => {
    const config = await read(`import os, absent, sisyphus
from TFNetworkLayer import LayerBase, register_layer_class
class Custom(LayerBase): pass
register_layer_class(Custom)
try: from overrides import n
except ImportError: n = 4
print("noise", absent.name, len(absent.items))
extern_data = {"data": {"dim": n, "vocab": {"file": absent.path}}}
if True:
  train = [line for line in open("absent.list")]
  ${netOf("n")}
sisyphus.tk.dump(network)
user = os.environ["MIGRATE_TEST_UNSET"]`);
    expect(option(config, "a", "value")).toBe(4);
    expect(plain(config.settings)).toEqual({ extern_data: { data: { dim: 4 } } });
    expect(config.notices).toEqual([]);
  });

  test("a config's own error beside the net is told", async () => {
    const { notices } = await read(`${netOf("1")}rate = 1 / 0`);
    expect(notices).toMatchObject([
      { position: { line: 2 }, message: expect.stringContaining("ZeroDivisionError") },
    ]);
  });

  test("a function of a missing module is left to bind", async () => {
    const config = await read(
      'from absent import mask\nnetwork = {"a": {"class": "eval", "eval": mask}}',
    );
    expect(option(config, "a", "eval")).toMatchObject({
      name: "mask",
      importedFrom: "absent.mask",
    });
    expect(messages(config)).toEqual([expect.stringContaining("module 'absent'")]);
  });
});

test("evaluation starts no process and writes no file", async () => {
  const file = writeFiles({
    "net.config": `import os, pathlib, shutil, subprocess, neighbour
here = os.path.dirname(__file__)
with open(here + "/kept.txt", "w") as log: log.write("changed")
pathlib.Path(here, "by-pathlib").write_text("x")
os.makedirs(here + "/folder")
shutil.copyfile(__file__, here + "/copy")
os.remove(here + "/kept.txt")
os.system("touch " + here + "/by-system")
subprocess.Popen(["touch", here + "/by-popen"]).wait()
${netOf("neighbour.n")}`,
    "neighbour.py": "n = 3",
    "kept.txt": "kept",
  });
  expect(option(await readNet(file), "a", "value")).toBe(3);
  expect(readdirSync(dirname(file)).sort()).toEqual(["kept.txt", "neighbour.py", "net.config"]);
  expect(readFileSync(join(dirname(file), "kept.txt"), "utf8")).toBe("kept");
});

test("a config may use dataclasses, and print what cannot be had", async () => {
  const text = `from __future__ import annotations
import dataclasses
@dataclasses.dataclass
class Sizes:
  n: int = 3
def size():
  print("%d labels" % len(open("absent.txt").readlines()))
  return Sizes().n
${netOf("size()")}`;
  expect(await valueOf(text)).toBe(3);
});

test("an included config keeps its own lines", async () => {
  const file = writeFiles({
    "net.config": 'exec(open("base.config").read())',
    "base.config": `\n\n${netOf("1")}`,
  });
  expect((await readNet(file)).network.positionOf("a")).toMatchObject({
    file: expect.stringMatching(/base\.config$/),
    line: 3,
  });
});

describe("functions", () => {
  test("each lambda has its own source, closure and defaults", async () => {
    const [first, second, third] = await valueOf<
      PythonObject[]
    >(`def scaled(factor): return lambda x: x * factor
loop = []
for i in range(2): loop += [lambda x, i=i, j=i + 5: x + i, lambda x: "é" + x]
${netOf("[loop[0], loop[1], scaled(2.0)]")}`);
    expect(first.source).toBe("lambda x, i=i, j=j_default: x + i");
    expect(plain(first.scope)).toEqual({ i: 0, j_default: 5 });
    expect(second.source).toBe('lambda x: "é" + x');
    expect(plain(third.scope)).toEqual({ factor: { $float: "2.0" } });
  });

  test("the scope reaches other functions, modules and config values", async () => {
    const file = writeFiles({
      "net.config": `import tensorflow as tf, helpers
depth, unused = 3, 4
if True:
  def outer(x):
    return tf.tanh(helpers.inner(outer(x))) * config.int("depth", 1)
${netOf("outer")}`,
      "helpers.py": "shift = 1\ndef inner(x): return x + shift\ndef unused(): pass",
    });
    const config = await readNet(file);
    const outer = option<PythonObject>(config, "a", "value");
    expect(outer.source).toMatch(/^def outer\(x\):\n {2}return/);
    expect(outer.scope.get("outer")).toBe(outer);
    expect(outer.scope.get("tf")).toMatchObject({ importedFrom: "tensorflow" });
    const { scope } = outer.scope.get("helpers") as PythonObject;
    expect([...scope.keys()]).toEqual(["inner"]);
    expect((scope.get("inner") as PythonObject).scope.get("shift")).toBe(1);
    expect(plain(config.globals as Dict)).toEqual({ depth: 3 });
  });
});

test.each([
  ["import torch\nbackend = 'torch'\ndef get_model(**_): pass", /PyTorch/],
  ["import os\nbatch_size = 1", /neither network nor get_network/],
  ["#!rnn.py\nimport os\nprint 'old'", /:3:\d+: this is not valid Python 3/],
  ["def get_network(epoch):\n  raise ValueError('bad stage')", /:2: .*ValueError: bad stage/],
  [`raise SystemError("outdated")\n${netOf("1")}`, /:1: .*outdated/],
  ["network = {}\nnetwork['a'] = network", /contains itself/],
  ["import os\nos._exit(3)", /ended with status 3/],
  ["import os\nwhile True: pass", /:2: .*time limit of 1 s/],
])("refuses %j", async (text, expected) => {
  expect(
    await refusal(read(text, { timeoutSeconds: text.includes("while") ? 1 : undefined })),
  ).toMatch(expected);
});
