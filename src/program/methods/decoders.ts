import type { Language, Spelling } from "../language";
import type { Expression, Variable } from "../program";
import type { Draft, ModuleClass } from "../shaped";
import { reference, targets, variableOf } from "../walk";
import { withConstantsInLoop, withOwnConstants, withPrepare } from "./ahead-of-loop";
import { Callees, type CallStatement, isCall } from "./calls";
import { withDecoderMethods } from "./decoder-methods";
import { neededAhead, partsOf } from "./decoder-parts";
import { withEncode } from "./encode";
import { canPass, type Field, likeness } from "./records";
import { dependentOn, reads, replaced, without } from "./slices";

/** Gives a model with a decoder `encode`, and its decoder `initialState` and `step`. */
export function openDecoder<Source>(draft: Draft<Source>, { spelling }: Language): Draft<Source> {
  const { classes, model } = draft;
  const candidates = [...classes, model].filter(({ body }) => partsOf(body));
  if (candidates.length === 0) return draft;
  const callees = new Callees(draft);
  // Of two decoders in a row, the first is the one that needs nothing but the input.
  for (const statement of model.body) {
    const decoder = candidates.find(({ variable }) => variable === callees.ownClass(statement));
    const isOnlyCall = decoder && isCall(statement) && callees.callsOf(decoder).length === 1;
    const opened = isOnlyCall && openClass(draft, decoder, statement, spelling);
    if (opened) return opened;
  }
  return (candidates.includes(model) && openModel(draft, spelling)) || draft;
}

/** The model runs the loop itself. */
function openModel<Source>(draft: Draft<Source>, spelling: Spelling): Draft<Source> | undefined {
  const model = withConstantsInLoop(draft.model);
  const parts = partsOf(model.body)!;
  const needed = neededAhead(model, parts);
  const wanted = needed.map((holds) => ({ holds }));
  const encoding = needed.length > 0 ? withEncode(model, parts.loop, wanted, spelling) : undefined;
  if (needed.length > 0 && !encoding) return undefined;
  const context = encoding && {
    record: encoding.record,
    fields: encoding.bundle.reading(reference(encoding.record)),
  };
  const { owner, records } = withDecoderMethods(encoding?.model ?? model, parts, context, spelling);
  const [call] = encoding?.model.body ?? [];
  return {
    ...draft,
    records: [...draft.records, ...(encoding ? [encoding.bundle.type] : []), ...records],
    model: call ? { ...owner, body: owner.body.with(0, call) } : owner,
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
  const encoding = fields.length > 0 ? withEncode(model, call, fields, spelling) : undefined;
  if (fields.length > 0 && !encoding) return undefined;
  const record = encoding && likeness(encoding.record);
  const context = record && { record, fields: encoding.bundle.reading(reference(record), bundled) };
  const { owner, records } = withDecoderMethods(decoder, parts, context, spelling);
  const others = without(decoder.inputs, bundled);
  const opened = { ...owner, inputs: [...(record ? [record] : []), ...others] };
  const classes = draft.classes.map((each) => (each === source ? opened : each));
  if (!encoding) return { ...draft, classes, model, records: [...draft.records, ...records] };

  const args = [reference(encoding.record), ...others.map(argumentFor)];
  const [encode, ...rest] = encoding.model.body;
  const body = rest.map((each) =>
    each === call ? { ...call, value: { ...call.value, args } } : each,
  );
  const made = encoding.bundle
    .reading(reference(encoding.record))
    .filter(([held]) =>
      encoding.model.methods![0].body.some((each) => targets(each).includes(held)),
    );
  const reading = replaced({ ...encoding.model, body }, made);
  return {
    ...draft,
    classes,
    model: { ...reading, body: [encode, ...reading.body] },
    records: [...draft.records, encoding.bundle.type, ...records],
  };
}
