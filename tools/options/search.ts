// Finds, for an option, a net whose result depends on it.
import type { NetConfig } from "../../src/read/values";
import { InputError } from "../../src/support/problems";
import { type Alteration, altered, otherValues } from "./alterations";
import type { Site } from "./catalog";

/** What differs: `values`, `loss`, `training objective` and the like. */
export type Change = string;

/** A net, with what RETURNN computes for it. */
export interface Subject {
  readonly name: string;
  readonly config: NetConfig;
  readonly sites: readonly Site[];
  /** How the result of a version of the net differs from RETURNN's for the net as it is written. */
  changeIn(version: NetConfig): Change | undefined | Promise<Change | undefined>;
}

interface Attempt {
  readonly subject: Subject;
  readonly alteration: Alteration;
}

export interface Evidence extends Attempt {
  readonly change: Change;
}

/** They show that an option is read, but no other number. */
export const weakChanges = { fails: "the net fails", layers: "other layers are built" };

export const isWeak = (change: Change): boolean => Object.values(weakChanges).includes(change);

/** How long the search goes on for a change of the result, where a weak one will do. */
const furtherAttempts = 60;

function attemptsAt(id: string, subjects: readonly Subject[]): Attempt[] {
  const places = subjects.flatMap((subject) =>
    subject.sites.filter((site) => site.id === id).map((site) => ({ subject, site })),
  );
  const removals = places.flatMap(({ subject, site }) =>
    site.option.fallback ? [{ subject, alteration: { site } }] : [],
  );
  const replacements = places.flatMap(({ subject, site }) =>
    otherValues(site, subject.sites).map((alteration) => ({ subject, alteration })),
  );
  // Without its limit, a loop may run for very long.
  if (id.startsWith("rec.max_seq_len")) return replacements;
  // Another number seldom makes a net fail, so that is the shortest way to a result.
  const isNumber = ({ alteration }: Attempt): boolean => typeof alteration.value === "number";
  return [
    ...replacements.filter(isNumber),
    ...removals,
    ...replacements.filter((one) => !isNumber(one)),
  ];
}

async function changeBy({ subject, alteration }: Attempt): Promise<Change | undefined> {
  try {
    return await subject.changeIn(altered(subject.config, [alteration]));
  } catch (error) {
    // The inputs may not suit the altered net, as with an index past the end. That shows nothing.
    return error instanceof InputError ? weakChanges.fails : undefined;
  }
}

export async function findEvidence(
  id: string,
  subjects: readonly Subject[],
  mayBeWeak: boolean,
): Promise<Evidence | undefined> {
  let weak: Evidence | undefined;
  let left = furtherAttempts;
  for (const attempt of attemptsAt(id, subjects)) {
    const change = await changeBy(attempt);
    if (change && !isWeak(change)) return { ...attempt, change };
    // That a made-up value fails says little of an option that can be left out.
    const { value, site } = attempt.alteration;
    if (change && (value === undefined || !site.option.fallback)) weak ??= { ...attempt, change };
    if (weak && mayBeWeak && left-- === 0) break;
  }
  return weak;
}
