import { beamSearch, type SearchFunc } from "../nn";

/** The search with another size of beam. */
export function withBeamSize(search: SearchFunc, beamSize: number | undefined): SearchFunc {
  if (beamSize === undefined) return search;
  if (search.settings) return beamSearch({ ...search, ...search.settings, beamSize });
  const resized: SearchFunc = (candidates) =>
    search({ ...candidates, settings: { ...candidates.settings, beamSize } });
  return Object.assign(resized, search);
}
