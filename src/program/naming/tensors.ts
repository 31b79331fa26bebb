import type { FlatProgram, LoopStatement, Statement, Variable } from "../program";
import { type Revise, revising } from "../revise";
import type { CalledName } from "../vocabulary";
import { allStatements, isOneOf, isOption, operationOf, targets, uses, variableOf } from "../walk";
import { lastWords, parentPath } from "../words";

const preparations: CalledName[] = ["concatFeatures", "concat", "dropout"];
const ofProbabilities = /^(probs?|softmax|log|logits?)$/;

/** Names tensors by what they are, where their layer's name says something else or too little. */
export function describeTensors<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  return revising(flat, ({ body }, revise) => {
    const statements = allStatements(body);
    markInputs(statements, revise);
    markScores(statements, revise);
    for (const statement of statements) if (statement.kind === "loop") markLoop(statement, revise);
  });
}

/** What a layer concatenates or drops out before its real work is named as its input. */
function markInputs(statements: readonly Statement[], revise: Revise): void {
  const prepared = new Map<Variable, string | undefined>();
  for (const statement of statements) {
    if (statement.kind !== "assign") continue;
    for (const used of uses(statement)) {
      if (prepared.has(used) && prepared.get(used) === statement.layer)
        revise(used, { role: used.role ?? "input" });
    }
    const [target] = targets(statement);
    if (isOneOf(operationOf(statement), ...preparations)) prepared.set(target, statement.layer);
  }
}

/** Logits and log probabilities are no `output_prob`, whatever their layer is called. */
function markScores(statements: readonly Statement[], revise: Revise): void {
  const finals = new Map(statements.map((each) => [each.layer, each]));
  const plain = (hint: string): string => {
    const words = lastWords(hint).filter((word) => !ofProbabilities.test(word));
    return words.length < lastWords(hint).length ? `${parentPath(hint)}/${words.join("_")}` : hint;
  };
  for (const statement of statements) {
    const [target] = targets(statement);
    if (statement.kind !== "assign" || !target) continue;
    if (operationOf(statement) === "logSoftmax") {
      const [source] = uses(statement);
      const isOwn = finals.get(statement.layer) === statement && source.role !== "logits";
      revise(target, { hint: plain(isOwn ? target.hint : source.hint), role: "logProbs" });
    } else if (target.role === "logits" || target.role === "logProbs") {
      revise(target, { hint: plain(target.hint) });
    }
  }
}

function markLoop({ options, body, stack }: LoopStatement, revise: Revise): void {
  for (const { value, target } of stack) {
    const { hint, role } = variableOf(value) ?? target;
    if (role === "logits" || role === "logProbs") revise(target, { hint, role });
  }
  for (const statement of body.filter((each) => operationOf(each) === "choice")) {
    const [label] = targets(statement);
    if (/(^|\/)(output|choice)$/.test(label.hint))
      revise(label, { hint: `${parentPath(label.hint)}/label` });
  }
  const entries = options.kind === "record" ? options.entries : [];
  const limit = variableOf(entries.find(([key]) => isOption(key, "maxSteps"))?.[1]);
  if (limit) revise(limit, { hint: "max_steps", role: undefined });
}
