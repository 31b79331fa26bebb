// Just enough of WebAssembly's binary format to write SIMD loops as nested calls.

/** Instructions. An expression leaves its value on the stack. */
export type Code = readonly number[];

function unsigned(value: number): Code {
  return value < 128 ? [value] : [(value & 127) | 128, ...unsigned(value >>> 7)];
}

function signed(value: number): Code {
  return value >= -64 && value < 64 ? [value & 127] : [(value & 127) | 128, ...signed(value >> 7)];
}

const sized = (bytes: Code): Code => [...unsigned(bytes.length), ...bytes];
const list = (items: readonly Code[]): Code => [...unsigned(items.length), ...items.flat()];
const text = (name: string): Code => sized([...name].map((letter) => letter.charCodeAt(0)));
const instruction =
  (...opcode: Code) =>
  (...operands: Code[]): Code => [...operands.flat(), ...opcode];
const simd = (opcode: number, ...immediates: Code): ((...operands: Code[]) => Code) =>
  instruction(0xfd, ...unsigned(opcode), ...immediates);

export const int = {
  of: (value: number): Code => [0x41, ...signed(value)],
  add: instruction(0x6a),
  mul: instruction(0x6c),
  atLeast: instruction(0x4f),
};

/** Four floats. Loads and stores take an address and a constant offset from it, in bytes. */
export const vector = {
  of: (value: number): Code =>
    simd(0x0c, ...new Uint8Array(new Float32Array(4).fill(value).buffer))(),
  load: (address: Code, offset = 0): Code => simd(0x00, 0, ...unsigned(offset))(address),
  loadToAllLanes: (address: Code, offset = 0): Code => simd(0x09, 0, ...unsigned(offset))(address),
  loadLane: (address: Code, into: Code, lane: number): Code =>
    simd(0x56, 0, 0, lane)(address, into),
  store: (address: Code, value: Code, offset = 0): Code =>
    simd(0x0b, 0, ...unsigned(offset))(address, value),
  storeFirstLane: simd(0x5a, 0, 0, 0),
  less: simd(0x43),
  and: simd(0x4e),
  andNot: simd(0x4f),
  xor: simd(0x51),
  shiftBitsLeft: simd(0xab),
  abs: simd(0xe0),
  neg: simd(0xe1),
  sqrt: simd(0xe3),
  add: simd(0xe4),
  sub: simd(0xe5),
  mul: simd(0xe6),
  div: simd(0xe7),
  min: simd(0xe8),
  max: simd(0xe9),
  /** a * b + c, of "relaxed SIMD", which not every engine has. */
  multiplyAdd: simd(0x105),
  /** These two are faster, but keep a NaN only in their first operand. */
  atMost: simd(0xea),
  atLeast: simd(0xeb),
};

export class Local {
  readonly value: Code;

  constructor(private readonly index: number) {
    this.value = [0x20, ...unsigned(index)];
  }

  set(value: Code): Code {
    return [...value, 0x21, ...unsigned(this.index)];
  }

  advance(by: Code): Code {
    return this.set(int.add(this.value, by));
  }
}

const [ifBlock, elseBlock, loopBlock, repeatIf, end] = [
  [0x04, 0x40],
  [0x05],
  [0x03, 0x40],
  [0x0d, 0],
  [0x0b],
];

export function choose(condition: Code, ifNonZero: Code, ifZero: Code): Code {
  return [condition, ifBlock, ifNonZero, elseBlock, ifZero, end].flat();
}

/** Runs the body as long as `step` can be taken from the counter, and takes it. */
export function countDown(counter: Local, step: number, ...body: Code[]): Code {
  const goesOn = int.atLeast(counter.value, int.of(step));
  return [
    goesOn,
    ifBlock,
    loopBlock,
    ...body,
    counter.advance(int.of(-step)),
    goesOn,
    repeatIf,
    end,
    end,
  ].flat();
}

const types = { int: 0x7f, vector: 0x7b };
export type Declare = (type: keyof typeof types) => Local;
/** Takes integers, and returns nothing. Its parameters after `declare` are the function's. */
export type Routine = (declare: Declare, ...parameters: Local[]) => Code[];
export type Compiled = (...parameters: number[]) => void;

function functionBody(routine: Routine): Code {
  const parameters = Array.from({ length: routine.length - 1 }, (_, index) => new Local(index));
  const locals: Code[] = [];
  const declare: Declare = (type) =>
    new Local(parameters.length + locals.push([1, types[type]]) - 1);
  const code = routine(declare, ...parameters).flat();
  return sized([...list(locals), ...code, ...end]);
}

/** Compiles routines that work on `memory`. */
export async function compile<Name extends string>(
  routines: Record<Name, Routine>,
  memory: WebAssembly.Memory,
): Promise<Record<Name, Compiled>> {
  const entries = Object.entries<Routine>(routines);
  const section = (id: number, items: Code[]): Code => [id, ...sized(list(items))];
  const signature = (routine: Routine): Code => [
    0x60,
    ...sized(Array(routine.length - 1).fill(types.int)),
    0,
  ];
  const bytes = [
    [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    section(
      1,
      entries.map(([, routine]) => signature(routine)),
    ),
    section(2, [[...text("heap"), ...text("memory"), 0x02, 0, 0]]),
    section(
      3,
      entries.map((_, index) => unsigned(index)),
    ),
    section(
      7,
      entries.map(([name], index) => [...text(name), 0x00, ...unsigned(index)]),
    ),
    section(
      10,
      entries.map(([, routine]) => functionBody(routine)),
    ),
  ];
  const { instance } = await WebAssembly.instantiate(Uint8Array.from(bytes.flat()), {
    heap: { memory },
  });
  return instance.exports as Record<Name, Compiled>;
}
