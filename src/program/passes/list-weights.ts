import type { Member } from "../program";
import type { Draft, Program } from "../shaped";

export function listWeights<Source>(draft: Draft<Source>): Program<Source> {
  const weights = new Map<string, Source>();
  const list = (member: Member<Source>, chain: string): void => {
    for (const [inner, source] of Object.entries(member.weights)) {
      weights.set(inner ? `${chain}.${inner}` : chain, source);
    }
    for (const [key, part] of member.parts ?? []) {
      list(part, `${chain}.${typeof key === "number" ? key : key.name}`);
    }
  };
  for (const member of draft.model.members) list(member, member.variable.name!);
  return { ...draft, weights };
}
