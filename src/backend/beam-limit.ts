/** Far above real searches. Every tensor in a search holds a copy for each hypothesis. */
export const largestBeam = 65_536;
