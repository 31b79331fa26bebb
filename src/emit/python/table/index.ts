/** From nn's vocabulary to returnn.frontend. What no entry covers is the support library's. */
import { supports } from "../support-library";
import { pythonName } from "../text";
import { axes } from "./axes";
import { control } from "./control";
import { conv } from "./conv";
import { math } from "./math";
import { modules } from "./modules";
import { norm } from "./norm";
import { type Family, firstOf, type ModuleForm, type Rule, supported } from "./rule";
import { sources } from "./sources";
import { training } from "./training";

const families: readonly Family[] = [axes, control, conv, math, modules, norm, sources, training];

const functions = new Map(families.flatMap((family) => Object.entries(family.functions ?? {})));
const classes = new Map(families.flatMap((family) => Object.entries(family.classes ?? {})));

export const functionRule = (name: string): Rule =>
  firstOf(...(functions.get(name) ?? []), supported(pythonName(name)));

export const moduleForms = (name: string): readonly ModuleForm[] => [
  ...(classes.get(name) ?? []),
  { make: supported(name) },
];

/** Whether it is likely to be printed as one of returnn.frontend's own. */
export const isNative = (name: string): boolean => functions.has(name) || classes.has(name);

/** Whether some calls of this function or class have a Python form. */
export const isKnown = (name: string): boolean =>
  isNative(name) || name === "Cond" || supports(name, []) || supports(pythonName(name), []);
