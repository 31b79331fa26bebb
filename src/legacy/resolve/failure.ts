/** A layer could not be built. The cause is already recorded, with it or with one that it reads. */
export class LayerFailure extends Error {}

/** Something was learnt about the inputs that changes layers already built. */
export class Restart extends Error {}
