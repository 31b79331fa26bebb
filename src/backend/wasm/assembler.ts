// Just enough of WebAssembly's binary format to write SIMD loops as nested calls.

/** Instructions. An expression leaves its value on the stack. */
export type Code = readonly (number | Code)[];

function bytesOf(code: Code, bytes: number[] = []): number[] {
  for (const part of code) {
    if (typeof part === "number") bytes.push(part);
    else bytesOf(part, bytes);
  }
  return bytes;
}

function unsigned(value: number): Code {
  return value < 128 ? [value] : [(value & 127) | 128, ...unsigned(value >>> 7)];
}

function signed(value: number): Code {
  return value >= -64 && value < 64 ? [value & 127] : [(value & 127) | 128, ...signed(value >> 7)];
}

function sized(code: Code): Code {
  const bytes = bytesOf(code);
  return [unsigned(bytes.length), bytes];
}

const list = (items: readonly Code[]): Code => [unsigned(items.length), items];
const text = (name: string): Code => sized([...name].map((letter) => letter.charCodeAt(0)));
const instruction =
  (...opcode: Code) =>
  (...operands: Code[]): Code => [operands, opcode];
const simd = (opcode: number, ...immediates: Code): ((...operands: Code[]) => Code) =>
  instruction(0xfd, unsigned(opcode), immediates);

/** Comparisons take no sign. */
export const int = {
  of: (value: number): Code => [0x41, signed(value)],
  load: instruction(0x28, 0, 0),
  loadByte: instruction(0x2d, 0, 0),
  store: instruction(0x36, 0, 0),
  add: instruction(0x6a),
  sub: instruction(0x6b),
  mul: instruction(0x6c),
  div: instruction(0x6e),
  and: instruction(0x71),
  equal: instruction(0x46),
  atLeast: instruction(0x4f),
  /** The first operand if the third is not 0, else the second. */
  select: instruction(0x1b),
  min: (a: Code, b: Code): Code => int.select(b, a, int.atLeast(a, b)),
};

/** Two doubles. */
export const doubles = {
  ofFirstFloats: simd(0x5f),
  toFirstFloats: simd(0x5e),
  add: simd(0xf0),
};

/** The address of memory that is the running thread's own. */
export const threadScratch: Code = [0x23, 0];

/** Four floats. Loads and stores take an address and a constant offset from it, in bytes. */
export const vector = {
  of: (value: number): Code =>
    simd(0x0c, ...new Uint8Array(new Float32Array(4).fill(value).buffer))(),
  load: (address: Code, offset = 0): Code => simd(0x00, 0, ...unsigned(offset))(address),
  loadToAllLanes: (address: Code, offset = 0): Code => simd(0x09, 0, ...unsigned(offset))(address),
  store: (address: Code, value: Code, offset = 0): Code =>
    simd(0x0b, 0, ...unsigned(offset))(address, value),
  /** One float, or two, with zeros after them. */
  loadOne: simd(0x5c, 0, 0),
  loadTwo: (address: Code, offset = 0): Code => simd(0x5d, 0, unsigned(offset))(address),
  /** Lanes 0 to 3 are those of `a`, and 4 to 7 those of `b`. */
  shuffle: (a: Code, b: Code, lanes: readonly number[]): Code =>
    simd(
      0x0d,
      lanes.map((lane) => [0, 1, 2, 3].map((byte) => 4 * lane + byte)),
    )(a, b),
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
    return [value, 0x21, unsigned(this.index)];
  }

  /** Its value plus `count` times `step`. */
  plus(step: Amount, count: Amount = 1): Code {
    const by = count === 1 ? valueOf(step) : int.mul(valueOf(step), valueOf(count));
    return int.add(this.value, by);
  }

  advance(step: Amount, count: Amount = 1): Code {
    return this.set(this.plus(step, count));
  }
}

/** An integer. */
export type Amount = Code | Local | number;

function valueOf(amount: Amount): Code {
  if (typeof amount === "number") return int.of(amount);
  return amount instanceof Local ? amount.value : amount;
}

export const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

const [ifBlock, elseBlock, loopBlock, repeatIf, end] = [
  [0x04, 0x40],
  [0x05],
  [0x03, 0x40],
  [0x0d, 0],
  [0x0b],
];

export function choose(condition: Code, ifNonZero: Code, ifZero: Code = []): Code {
  return [condition, ifBlock, ifNonZero, elseBlock, ifZero, end];
}

/** Runs the body as long as `step` can be taken from the counter, and takes it. */
export function countDown(counter: Local, step: number, ...body: Code[]): Code {
  const goesOn = int.atLeast(counter.value, int.of(step));
  return [goesOn, ifBlock, loopBlock, ...body, counter.advance(-step), goesOn, repeatIf, end, end];
}

const types = { int: 0x7f, vector: 0x7b };
export type Declare = (type: keyof typeof types) => Local;
/** Takes integers, and returns nothing. Its parameters after `declare` are the function's. */
export type Routine = (declare: Declare, ...parameters: Local[]) => Code[];
export type Compiled = (...parameters: number[]) => void;

/** The routines of the module that is being assembled, by their index. */
let assembling: Routine[] = [];

export function call(routine: Routine, ...parameters: Amount[]): Code {
  if (!assembling.includes(routine)) assembling.push(routine);
  return [parameters.map(valueOf), 0x10, unsigned(assembling.indexOf(routine))];
}

function functionBody(routine: Routine): Code {
  const parameters = upTo(routine.length - 1).map((index) => new Local(index));
  const locals: Code[] = [];
  const declare: Declare = (type) =>
    new Local(parameters.length + locals.push([1, types[type]]) - 1);
  const code = routine(declare, ...parameters);
  return sized([list(locals), code, end]);
}

export function isShared({ buffer }: WebAssembly.Memory): boolean {
  return buffer[Symbol.toStringTag] !== "ArrayBuffer";
}

/** Compiles routines, and those that they call, for a memory such as `memory`. */
export function compile(
  routines: Record<string, Routine>,
  memory: WebAssembly.Memory,
): Promise<WebAssembly.Module> {
  assembling = Object.values(routines);
  const bodies: Code[] = [];
  for (const routine of assembling) bodies.push(functionBody(routine));
  const section = (id: number, items: Code[]): Code => [id, sized(list(items))];
  const signature = ({ length }: Routine): Code => [
    0x60,
    list(upTo(length - 1).map(() => [types.int])),
    0,
  ];
  const limits = isShared(memory) ? [0x03, 0, unsigned(2 ** 16)] : [0x00, 0];
  const bytes = bytesOf([
    [0x00, 0x61, 0x73, 0x6d, 1, 0, 0, 0],
    section(1, assembling.map(signature)),
    section(2, [
      [text("heap"), text("memory"), 0x02, limits],
      [text("heap"), text("scratch"), 0x03, types.int, 0],
    ]),
    section(3, upTo(assembling.length).map(unsigned)),
    section(
      7,
      Object.keys(routines).map((name, index) => [text(name), 0x00, unsigned(index)]),
    ),
    section(10, bodies),
  ]);
  return WebAssembly.compile(Uint8Array.from(bytes));
}

/** `scratch` becomes the routines' `threadScratch`. */
export async function instantiate(
  module: WebAssembly.Module,
  memory: WebAssembly.Memory,
  scratch = 0,
): Promise<Record<string, Compiled>> {
  const { exports } = await WebAssembly.instantiate(module, { heap: { memory, scratch } });
  return exports as Record<string, Compiled>;
}
