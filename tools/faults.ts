// The faults that mutate.ts seeds into a generated model, found in its syntax tree.
import ts from "typescript";
import { pathMutators, trainingMutators } from "./fault-rules";
import { callOf, computes, descendants, givesTensor, methodOf, optionOf } from "./fault-syntax";
import { type Edit, type Mutator, replacing, text, withOption } from "./fault-syntax";

export interface Fault {
  readonly kind: string;
  readonly description: string;
  readonly source: string;
}

const lookalikes = {
  relu: ["gelu", "leakyRelu"],
  gelu: ["swish", "relu"],
  swish: ["gelu", "relu"],
  tanh: ["softsign", "sigmoid"],
  sigmoid: ["tanh"],
  softmax: ["logSoftmax"],
  logSoftmax: ["softmax"],
};

const mutators: Record<string, Mutator> = {
  activation(node) {
    if (ts.isStringLiteral(node) && ["max", "mean"].includes(node.text)) {
      return replacing(node, node.text === "max" ? '"avg"' : '"max"');
    }
    const name =
      ts.isPropertyAccessExpression(node) && text(node.expression) === "nn" && node.name.text;
    return replacing(node, ...(lookalikes[name || ""] ?? []).map((other) => `nn.${other}`));
  },
  axis(node) {
    if (ts.isArrayLiteralExpression(node) && node.elements.length === 2 && computes(node)) {
      return replacing(node, `[${node.elements.map(text).reverse().join(", ")}]`);
    }
    const callee = callOf(node)?.callee;
    if (!["nn.softmax", "nn.logSoftmax", "nn.reduce", "nn.normalize"].includes(callee)) return [];
    const dims = `${text(callOf(node).args[0])}.dims`;
    const others = [`(dim) => !dim.isStatic && dim !== nn.batchDim`, `(dim) => dim.isStatic`];
    return replacing(node, ...others.map((is) => withOption(node, `axis: ${dims}.find(${is})`)));
  },
  direction(node) {
    if (!callOf(node)?.callee.endsWith(".forward") || !optionOf(node, "axis")) return [];
    return replacing(node, withOption(node, `direction: -(${optionOf(node, "direction") ?? 1})`));
  },
  "operand order"(node) {
    const { owner, method, args } = methodOf(node);
    if (!method || !computes(node)) return [];
    if (["sub", "div"].includes(method))
      return replacing(node, `${text(args[0])}.${method}(${text(owner)})`);
    const operands =
      text(owner) === "nn" ? args.filter((arg) => !ts.isObjectLiteralExpression(arg)) : [];
    return operands.slice(1).map((arg, at) => [
      [operands[at], text(arg)],
      [arg, text(operands[at])],
    ]);
  },
  epsilon(node) {
    const own = { "nn.LayerNorm": 1e-6, "nn.normalize": 1e-6, "nn.BatchNorm": 1e-3 }[
      callOf(node)?.callee
    ];
    if (!own) return [];
    const epsilon = optionOf(node, "epsilon") ?? own;
    return replacing(
      node,
      ...[10, 0.01].map((factor) => withOption(node, `epsilon: ${factor} * ${epsilon}`)),
    );
  },
  scale(node) {
    const { method, args } = methodOf(node);
    if (!computes(node)) return [];
    if (method === "dotAttention") return replacing(node, withOption(node, "scale: 1"));
    if (["mul", "div"].includes(method) && ts.isNumericLiteral(args[0]))
      return replacing(args[0], "1");
    return method === "forward" && givesTensor(node)
      ? replacing(node, `${text(node)}.mul(1.05)`)
      : [];
  },
  "lost mask"(node) {
    const call = callOf(node);
    if (!call || !computes(node)) return [];
    if (call.callee === "nn.maskPadding") return replacing(node, text(call.args[0]));
    if (["nn.softmax", "nn.reduce", "nn.normalize", "nn.pool"].includes(call.callee)) {
      return replacing(node, withOption(node, "maskPadding: false"));
    }
    const axis = optionOf(node, "axis");
    if (!axis || !call.callee.endsWith(".forward")) return [];
    // The module gets its input with every sequence as long as the longest.
    const run = `(x, axis) => ${call.callee}(x, { ...${text(call.args.at(-1))}, axis })`;
    return replacing(node, `withoutLengths(${text(call.args[0])}, ${axis}, ${run})`);
  },
  "lost bias"(node) {
    if (["nn.Linear", "nn.Conv", "nn.LayerNorm"].includes(callOf(node)?.callee)) {
      return optionOf(node, "bias") ? [] : replacing(node, withOption(node, "bias: false"));
    }
    const { owner, method } = methodOf(node);
    const isPlain = method === "forward" && givesTensor(node);
    return isPlain ? replacing(node, `${text(node)}.sub(${text(owner)}.bias)`) : [];
  },
  "lost residual"(node) {
    const { owner, method, args } = methodOf(node);
    return method === "add" && computes(node) ? replacing(node, text(owner), text(args[0])) : [];
  },
  "swapped modules"(node) {
    if (ts.isForOfStatement(node) && computes(node)) {
      return replacing(
        node.expression,
        `(([a, b, ...rest]) => [b, a, ...rest])([...${text(node.expression)}])`,
      );
    }
    if (!ts.isMethodDeclaration(node)) return [];
    const owners = descendants(node)
      .map(methodOf)
      .flatMap(({ owner, method }) => (method === "forward" ? [owner] : []));
    return owners.flatMap((first, at) =>
      owners.slice(at + 1).map((second): Edit[] => [
        [first, text(second)],
        [second, text(first)],
      ]),
    );
  },
  "late state"(node) {
    const call = callOf(node);
    if (call?.callee === "nn.shiftRight") {
      return replacing(
        node,
        `nn.shiftRight(${[node, ...call.args.slice(1)].map(text).join(", ")})`,
      );
    }
    const isState =
      ts.isPropertyAssignment(node) &&
      text(node.name) === "state" &&
      ts.isObjectLiteralExpression(node.initializer);
    const step = isState && ts.findAncestor(node, ts.isArrowFunction);
    const previous = step && step.parameters[0] && text(step.parameters[0].name);
    if (!previous) return [];
    return node.initializer.properties.flatMap((property) => {
      const [name, value] = [text(property.name), text(property.initializer ?? property.name)];
      const isRead = (use: ts.Node) =>
        ts.isIdentifier(use) &&
        use.text === value &&
        (ts.isCallExpression(use.parent) || methodOf(use.parent.parent).owner === use);
      const reads = descendants(step).filter(isRead);
      return [
        ...replacing(property, `${name}: ${previous}.${name}`),
        ...reads.flatMap((read) => replacing(read, `${previous}.${name}`)),
      ];
    });
  },
  loss(node) {
    const callee = callOf(node)?.callee ?? "";
    if (callee === "nn.crossEntropy")
      return replacing(node, withOption(node, "labelSmoothing: 0.05"));
    if (!callee.endsWith(".markAsLoss")) return [];
    const factors = optionOf(node, "customInvNormFactor") ? ["undefined", "1"] : ["1"];
    const options = [...factors.map((factor) => `customInvNormFactor: ${factor}`), "scale: 0.7"];
    return replacing(node, ...options.map((option) => withOption(node, option)));
  },
  ...pathMutators,
  ...trainingMutators,
};

const helpers = `
const instances: unknown[] = [];
function isInstance(module: unknown, wanted: number): boolean {
  if (!instances.includes(module)) instances.push(module);
  return instances[wanted] === module;
}
function withOutput(outputs, at, change) {
  const entries = Object.entries(outputs);
  return Object.fromEntries(entries.toSpliced(at, 1, ...change(entries.at(at))));
}
function withoutLengths(x, axis, run) {
  const plain = nn.SpatialDim("padded", x.size(axis));
  const back = (y) => nn.replaceDim(y, { from: plain, to: axis });
  const result = run(nn.replaceDim(x, { from: axis, to: plain }), plain);
  return Array.isArray(result) ? [back(result[0]), ...result.slice(1)] : back(result);
}
`;

function applied(source: string, edits: readonly Edit[]): string {
  const fromTheEnd = edits.toSorted(([a], [b]) => b.getStart() - a.getStart());
  const splice = (code: string, [node, replacement]: Edit) =>
    code.slice(0, node.getStart()) + replacement + code.slice(node.end);
  return fromTheEnd.reduce(splice, source) + helpers;
}

/** In a class that is used several times, each fault also goes into the first or second use alone. */
export function faultsOf(source: string, instanceCounts: ReadonlyMap<string, number>): Fault[] {
  const file = ts.createSourceFile("model.ts", source, ts.ScriptTarget.ES2022, true);
  return descendants(file).flatMap((node) =>
    Object.entries(mutators).flatMap(([kind, mutate]) =>
      mutate(node).flatMap((edits) => {
        const [[first, replacement]] = edits;
        const line = file.getLineAndCharacterOfPosition(first.getStart()).line + 1;
        const description = `line ${line}: ${replacement.replace(/\s+/g, " ").slice(0, 110)}`;
        const count =
          instanceCounts.get(ts.findAncestor(node, ts.isClassDeclaration)?.name?.text) ?? 1;
        const instances = ts.isExpression(first) && count > 1 ? [0, 1] : [];
        const inInstance = (index: number): Fault => {
          const gated = edits.map(([own, other]): Edit => [
            own,
            `(isInstance(this, ${index}) ? ${other} : ${text(own)})`,
          ]);
          return {
            kind,
            description: `${description} (use ${index + 1} of ${count})`,
            source: applied(source, gated),
          };
        };
        return [
          { kind, description, source: applied(source, edits) },
          ...instances.map(inInstance),
        ];
      }),
    ),
  );
}
