import { createHash } from "node:crypto";

/** Random choices that depend on nothing but a text. */
export class Dice {
  private rolls = 0;

  constructor(private readonly seed: string) {}

  /** Dice of their own for one purpose, so that a change there moves no other choice. */
  forPurpose(purpose: string): Dice {
    return new Dice(`${this.seed}/${purpose}`);
  }

  chance(probability: number): boolean {
    return this.fraction() < probability;
  }

  /** Both ends are included. */
  between(least: number, most: number): number {
    return least + Math.floor(this.fraction() * (most - least + 1));
  }

  pick<Item>(items: readonly Item[]): Item {
    return items[this.between(0, items.length - 1)];
  }

  oneOf<const Items extends unknown[]>(...items: Items): Items[number] {
    return this.pick(items);
  }

  /** One of the items, or as often nothing, which leaves an option at its default. */
  maybe<const Items extends unknown[]>(...items: Items): Items[number] | undefined {
    return this.chance(0.5) ? this.pick(items) : undefined;
  }

  private fraction(): number {
    const digest = createHash("md5").update(`${this.seed}#${this.rolls++}`).digest();
    return digest.readUInt32LE() / 2 ** 32;
  }
}
