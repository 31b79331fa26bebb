/** Far above real nets: the largest published ones have under 1 MB and nest about 10 deep. */
export const limits = {
  fileBytes: 64 * 2 ** 20,
  nesting: 200,
  /** Values in a net, counting a shared one each time it occurs. */
  values: 1_000_000,
  pythonSeconds: 30,
} as const;

export const tooLarge = `the net has more than ${limits.values} values, which is the limit`;
export const tooDeep = `brackets are nested more than ${limits.nesting} deep, which is the limit`;
