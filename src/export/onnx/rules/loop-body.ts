// A loop's body, once its state is bound.
import { historyDims } from "../../../nn/loop/history";
import type { LoopCall } from "../../trace/calls";
import { resultsOfRound, unlikeInFirstRound } from "../../trace/first-round";
import { Refusal } from "../../trace/refusal";
import type { Port } from "../graph";
import { combine, type Value } from "../values";
import type { Writer } from "../writer";
import { writeIf } from "./conditions";
import { laidOutAs, refusedLike } from "./loop-state";
import { writeStep } from "./loop-step";

/**
 * Gives the results by the keys of `resultsOfRound`. Where an empty state means something else
 * than zeros, the first step has a branch of its own.
 */
export function writeBody(writer: Writer, call: LoopCall, index: Value): Map<string, Value> {
  const [first, last] = [call.rounds[0], call.rounds[call.rounds.length - 1]];
  writeStep(writer, call.loop, { index }, last.body);
  const tensors = resultsOfRound(last);
  const results = new Map([...tensors].map(([key, x]) => [key, writer.valueOf(x)]));
  const keys = unlikeInFirstRound(writer.recorder, call);
  const unlike = [...tensors].filter(([key]) => keys.includes(key));
  if (unlike.length === 0) return results;

  const inFirstStep = (): Port[] => {
    for (const [own, start] of first.previous.values()) writer.assign(own, writer.valueOf(start));
    writeStep(writer, call.loop, { index }, first.body);
    const firsts = resultsOfRound(first);
    return unlike.map(([key, like]) => {
      const x = firsts.get(key);
      if (!x || x.dims.every((dim) => historyDims.has(dim) || like.has(dim)))
        return laidOutAs(writer, like, x && writer.valueOf(x));
      return refusedLike(writer, like, new Refusal(`${x}, whose dims change after the first step,`))
        .port;
    });
  };
  const later = (): Port[] =>
    unlike.map(([key, like]) => laidOutAs(writer, like, results.get(key)));
  const isFirst = combine(writer, "Equal", [index, 0], "bool");
  const ports = writeIf(writer, isFirst.port, [inFirstStep, later]);
  unlike.forEach(([key, { dims }], at) => results.set(key, { port: ports[at], dims }));
  return results;
}
