import { readFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { parseExpression, parseFunction } from "../../src/read/python/syntax";
import { configs } from "./helpers";
import { ourOutline, pythonOutlines } from "./python-outline";

function expectSameAsPython(sources: string[]): number {
  const outlines = pythonOutlines(sources);
  const valid = sources
    .map((source, index) => [source, outlines[index]] as const)
    .filter(([, outline]) => outline);
  for (const [source, outline] of valid)
    expect([source, ourOutline(source)]).toEqual([source, outline]);
  return valid.length;
}

test("random expressions have the tree that Python gives them", () => {
  const atom = fc.constantFrom(
    "a",
    "b",
    "1.",
    "1.e-3",
    ".5",
    "0x1F",
    "1_000",
    "None",
    "'s\\n' r'\\n'",
    "'\\x41\\u00e9\\101'",
  );
  const infix = fc.constantFrom(
    ..."+ - * / // % ** @ & | ^ << >> < == and or in is".split(" "),
    "not in",
    "is not",
  );
  const shapes = [
    "-A",
    "not A",
    "~A",
    "(A)",
    "A if B else C",
    "f(A, k=B)",
    "f(*A, **B)",
    "x[A:B, ..., ::C]",
    "(A).y",
    "[A, B]",
    "(A,)",
    "{A: B}",
    "{A, B}",
    "[A for x, y in B if C]",
    "f(A for x in B)",
    "{A: B for x in C}",
    "lambda x, y=A: B",
  ];
  const { expression } = fc.letrec<{ expression: string }>((tie) => {
    const inner = tie("expression");
    const shaped = fc
      .tuple(fc.constantFrom(...shapes), inner, inner, inner)
      .map(([shape, ...parts]) =>
        shape.replace(/[ABC]/g, (letter) => parts["ABC".indexOf(letter)]),
      );
    return {
      expression: fc.oneof(
        { maxDepth: 4 },
        atom,
        shaped,
        fc.tuple(inner, infix, inner).map((parts) => parts.join(" ")),
      ),
    };
  });
  expect(expectSameAsPython(fc.sample(expression, { seed: 3, numRuns: 1500 }))).toBeGreaterThan(
    1000,
  );
});

test("statements have the tree that Python gives them", () => {
  const statements = `import a.b as c, d
from . import (e, f as g,)
@decorated(1)
def outer(x, y=2, *rest, z, **more):
\t"""Doc."""
\tglobal n
\ta = b, c = x; a[0] += 1
# a comment at the margin
\tif a: return
\telif b:
\t\tfor i, (j, k) in x: continue
\t\telse: pass
\twith p as (q, r), s:
\t\tassert q, "why" \\
  "not"
\ttry:
\t\tdel a
\texcept (A, B) as error:
\t\traise
\tfinally:
\t\twhile not a and b: break
\tclass Inner:
\t\tdef method(self): return f"{self!r:>{n}}", 1`;
  expect(
    expectSameAsPython([statements, readFileSync(join(configs, "cluster.config"), "utf8")]),
  ).toBe(2);
});

test("operators, floats and f-strings keep what they say", () => {
  expect(parseExpression(" a not in b <= 1.\n")).toMatchObject({
    operators: ["not in", "<="],
    operands: [{ name: "a", start: 1, end: 2 }, { name: "b" }, { value: 1, isFloat: true }],
  });
  expect(parseExpression('f"{{{a[1:]!r}}}x{b // 2:>3}"')).toMatchObject({
    parts: [
      "{",
      { value: { kind: "subscript" }, format: "!r" },
      "}x",
      { value: { operator: "//" }, format: ":>3" },
    ],
  });
});

test("a def and a lambda both parse as functions, with lines of their file", () => {
  const position = { file: "net.config", line: 10 };
  expect(parseFunction("def f(x, *, k=1, **_):\n  return x", position)).toMatchObject({
    name: "f",
    parameters: [
      { kind: "positional" },
      { kind: "keywordOnly", default: { value: 1 } },
      { kind: "keywordRest" },
    ],
    body: [{ kind: "return", line: 11 }],
  });
  expect(parseFunction("lambda source, **_:\n source(0)")).toMatchObject({
    body: [{ kind: "return", value: { kind: "call" } }],
  });
  expect(() => parseFunction("def f(x):\n  return x +", position)).toThrow(
    /^net.config:11:13: expected a value/,
  );
  expect(() => parseExpression("a b")).toThrow(/expected the end/);
});
