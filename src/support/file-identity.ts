import { fstatSync, readlinkSync, realpathSync, statSync } from "node:fs";
import type { BigIntStats } from "node:fs";
import { basename, dirname, isAbsolute, join, sep } from "node:path";

const mostLinks = 40;

function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch {
    return undefined;
  }
}

/** Where a path leads, through every link, once the folders that it lacks are made. */
export function destinationOf(path: string, linksFollowed = 0): string {
  const real = attempt(() => realpathSync.native(path));
  if (real !== undefined || dirname(path) === path) return real ?? path;
  const folder = destinationOf(dirname(path), linksFollowed);
  const place = join(folder, basename(path));
  const link = linksFollowed < mostLinks ? attempt(() => readlinkSync(place)) : undefined;
  if (link === undefined) return place;
  return destinationOf(isAbsolute(link) ? link : folder + sep + link, linksFollowed + 1);
}

/** Undefined where there is no such file yet. */
export function statusOf(path: string): BigIntStats | undefined {
  return (
    attempt(() => statSync(path, { bigint: true })) ??
    attempt(() => statSync(destinationOf(path), { bigint: true }))
  );
}

function identityIn(status: BigIntStats | undefined): string | undefined {
  return status?.isFile() ? `${status.dev}:${status.ino}` : undefined;
}

/** The same for all names of one file. A device or pipe, which holds nothing to lose, has none. */
export function identityOf(path: string): string | undefined {
  const status = statusOf(path);
  return status ? identityIn(status) : destinationOf(path);
}

export function identityOfStdin(): string | undefined {
  return identityIn(attempt(() => fstatSync(0, { bigint: true })));
}
