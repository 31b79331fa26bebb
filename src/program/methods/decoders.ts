import type { Language, Spelling } from "../language";
import type { Expression, Statement, Variable } from "../program";
import { type Draft, mapClasses, type ModuleClass } from "../shaped";
import { reference, variableOf } from "../walk";
import { withConstantsInLoop, withOwnConstants, withPrepare } from "./ahead-of-loop";
import { Callees, type CallStatement, isCall } from "./calls";
import { type Split, withDecoderMethods } from "./decoder-methods";
import { neededAhead, partsOf } from "./decoder-parts";
import { withEncode } from "./encode";
import { Bundle, canPass, type Field, likeness } from "./records";
import { dependentOn, reads, replaced, without } from "./slices";

/** Gives a model with a decoder `encode`, and each decoder `initialState` and `step`. */
export function openDecoders<Source>(draft: Draft<Source>, { spelling }: Language): Draft<Source> {
  if (![...draft.classes, draft.model].some(({ body }) => partsOf(body))) return draft;
  const opened = openFirst(draft, spelling) ?? draft;
  const records = [...opened.records];
  const changed = mapClasses(opened, (each) => {
    const split = !each.methods && partsOf(each.body) && openInPlace(each, spelling);
    if (split) records.push(...split.records);
    return split ? split.owner : each;
  });
  return { ...changed, records };
}

/** Of two decoders in a row, the first is the one that needs nothing but the input. */
function openFirst<Source>(draft: Draft<Source>, spelling: Spelling): Draft<Source> | undefined {
  const { classes, model } = draft;
  const decoders = classes.filter(({ body }) => partsOf(body));
  const callees = new Callees(draft);
  for (const statement of model.body) {
    const decoder = decoders.find(({ variable }) => variable === callees.ownClass(statement));
    const isOnlyCall = decoder && isCall(statement) && callees.callsOf(decoder).length === 1;
    const opened = isOnlyCall && openClass(draft, decoder, statement, spelling);
    if (opened) return opened;
  }
  return partsOf(model.body) && openModel(draft, spelling);
}

/** A decoder that `encode` does not serve gathers what its steps need ahead of its loop. */
function openInPlace<Source>(
  source: ModuleClass<Source>,
  spelling: Spelling,
): Split<Source> | undefined {
  const decoder = withConstantsInLoop(source);
  const parts = partsOf(decoder.body)!;
  const needed = neededAhead(decoder, parts);
  if (!needed.every(canPass)) return undefined;
  if (needed.length === 0) return withDecoderMethods(decoder, parts, undefined, spelling);
  const bundle = new Bundle(
    { hint: "context", owner: decoder.variable, comment: "What is the same in all steps." },
    needed.map((holds) => ({ holds })),
    spelling,
  );
  const record = bundle.variable("context");
  const context = { record, fields: bundle.reading(reference(record)) };
  const { owner, records } = withDecoderMethods(decoder, parts, context, spelling);
  const gathering: Statement = { kind: "assign", target: record, value: bundle.made() };
  const body = owner.body.toSpliced(decoder.body.indexOf(parts.loop), 0, gathering);
  return { owner: { ...owner, body }, records: [bundle.type, ...records] };
}

/** The model runs the loop itself. */
function openModel<Source>(draft: Draft<Source>, spelling: Spelling): Draft<Source> | undefined {
  const model = withConstantsInLoop(draft.model);
  const parts = partsOf(model.body)!;
  const wanted = neededAhead(model, parts).map((holds) => ({ holds }));
  const encoding = wanted.length > 0 && withEncode(model, parts.loop, wanted, spelling);
  if (!encoding) return undefined;
  const { record, bundle, results } = encoding;
  const context = { record, fields: bundle.reading(reference(record)) };
  const { owner, records } = withDecoderMethods(encoding.model, parts, context, spelling);
  return {
    ...draft,
    records: [...draft.records, bundle.type, ...records],
    model: replaced(owner, results),
  };
}

function openClass<Source>(
  draft: Draft<Source>,
  source: ModuleClass<Source>,
  sourceCall: CallStatement,
  spelling: Spelling,
): Draft<Source> | undefined {
  const called = withOwnConstants({ model: draft.model, decoder: source, call: sourceCall });
  const prepared = withPrepare(
    { ...called, decoder: withConstantsInLoop(called.decoder) },
    spelling,
  );
  if (!prepared) return undefined;
  const { model, decoder, call } = prepared;
  const parts = partsOf(decoder.body)!;
  const given = model.inputs.filter(
    ({ type, optional }) => type === "target" || (optional && type === "tensor"),
  );
  const ofTargets = dependentOn(model.body, given);
  const argumentFor = (input: Variable): Expression =>
    call.value.args[decoder.inputs.indexOf(input)];
  const bundled = decoder.inputs.filter(
    (input) =>
      canPass(input) && variableOf(argumentFor(input)) && !reads(argumentFor(input), ofTargets),
  );
  if (without(neededAhead(decoder, parts), bundled).length > 0) return undefined;

  const fields = bundled.map((input): Field => {
    const holds = variableOf(argumentFor(input))!;
    const isPlain = input.hint === "x" || (input.role !== undefined && input.role !== input.hint);
    return { holds, hint: isPlain || input.list ? undefined : input.hint };
  });
  const encoding = fields.length > 0 && withEncode(model, call, fields, spelling);
  if (!encoding) return undefined;
  const { bundle, results } = encoding;
  const record = likeness(encoding.record);
  const context = { record, fields: bundle.reading(reference(record), bundled) };
  const { owner, records } = withDecoderMethods(decoder, parts, context, spelling);
  const others = without(decoder.inputs, bundled);
  const opened = replaced({ ...owner, inputs: [record, ...others] }, context.fields);
  const args = [reference(encoding.record), ...others.map(argumentFor)];
  const body = encoding.model.body.map((each) =>
    each === call ? { ...call, value: { ...call.value, args } } : each,
  );
  return {
    ...draft,
    classes: draft.classes.map((each) => (each === source ? opened : each)),
    model: replaced({ ...encoding.model, body }, results),
    records: [...draft.records, bundle.type, ...records],
  };
}
