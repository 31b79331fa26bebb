/** Something in the model that an export cannot say. */
export class Refusal extends Error {
  /** The module whose code it is in, where that is known. */
  modulePath?: string;

  constructor(
    what: string,
    readonly hint?: string,
  ) {
    super(`${what} cannot be exported.`);
  }
}
