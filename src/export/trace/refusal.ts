/** Something in the model that an export cannot say. */
export class Refusal extends Error {
  constructor(
    what: string,
    readonly hint?: string,
  ) {
    super(`${what} cannot be exported.`);
  }
}
