// The bytes of a wav, flac or ogg file to samples, scaled as libsndfile scales them.
import { InputError } from "../../support/problems";
import type { Audio } from "./features";

const convertHint = "Convert it, as with: ffmpeg -i FILE audio.wav";

function refuse(message: string, hint?: string): never {
  throw new InputError({ message, hint });
}

const textAt = (bytes: Uint8Array, at: number, length = 4): string =>
  String.fromCharCode(...bytes.subarray(at, at + length));

function mono(
  length: number,
  channels: number,
  at: (i: number, c: number) => number,
): Float64Array {
  const samples = new Float64Array(length);
  for (let channel = 0; channel < channels; channel++)
    for (let i = 0; i < length; i++) samples[i] += at(i, channel) / channels;
  return samples;
}

/** By the format's tag and the bits of a sample. */
const wavSamples: Record<string, ((view: DataView, at: number) => number) | undefined> = {
  "1:8": (view, at) => (view.getUint8(at) - 128) / 128,
  "1:16": (view, at) => view.getInt16(at, true) / 2 ** 15,
  "1:24": (view, at) => (view.getInt16(at + 1, true) * 256 + view.getUint8(at)) / 2 ** 23,
  "1:32": (view, at) => view.getInt32(at, true) / 2 ** 31,
  "3:32": (view, at) => view.getFloat32(at, true),
  "3:64": (view, at) => view.getFloat64(at, true),
};
const extensible = 0xfffe;
/** A program that writes to a pipe cannot know the size, and gives 0 or nearly the largest. */
const isUnknownSize = (size: number): boolean => size === 0 || size >= 0x7fff0000;

function decodeWav(bytes: Uint8Array, view: DataView): Audio {
  let format: number | undefined;
  for (let at = 12; at + 8 <= bytes.length;) {
    const [name, size, start] = [textAt(bytes, at), view.getUint32(at + 4, true), at + 8];
    at = start + size + (size % 2);
    if (name === "fmt ") format = start;
    if (name !== "data" || format === undefined) continue;
    if (!isUnknownSize(size) && start + size > bytes.length) break;
    const isExtensible = view.getUint16(format, true) === extensible;
    const tag = view.getUint16(format + (isExtensible ? 24 : 0), true);
    const [channels, bits] = [view.getUint16(format + 2, true), view.getUint16(format + 14, true)];
    const sampleAt = wavSamples[`${tag}:${bits}`];
    if (!sampleAt || channels === 0)
      refuse("this wav file holds neither integer nor float samples.", convertHint);
    const [width, held] = [bits / 8, isUnknownSize(size) ? bytes.length - start : size];
    const samples = mono(Math.floor(held / width / channels), channels, (i, channel) =>
      sampleAt(view, start + (i * channels + channel) * width),
    );
    return { samples, sampleRate: view.getUint32(format + 4, true) };
  }
  return refuse("the audio is truncated.");
}

interface Decoded {
  readonly channelData: readonly Float32Array[];
  readonly samplesDecoded: number;
  readonly sampleRate: number;
  readonly bitDepth: number;
  readonly errors: readonly unknown[];
}

interface Decoder {
  readonly ready: Promise<void>;
  decodeFile(bytes: Uint8Array): Promise<Decoded>;
}

/** Starting a decoder takes as long as decoding a short file, so one that did its work is kept. */
const idle = new Map<new () => Decoder, Decoder>();

/** `length` is what the file says of itself, or 0 where it does not. */
async function decodeWith(
  Codec: new () => Decoder,
  bytes: Uint8Array,
  length: number,
): Promise<Decoded> {
  const decoder = idle.get(Codec) ?? new Codec();
  idle.delete(Codec);
  await decoder.ready;
  const decoded = await decoder.decodeFile(bytes).catch(() => undefined);
  if (decoded?.errors.length !== 0 || decoded.samplesDecoded < length)
    return refuse("the audio is truncated or corrupt.");
  idle.set(Codec, decoder);
  return decoded;
}

async function decodeFlac(bytes: Uint8Array, view: DataView): Promise<Audio> {
  const { FLACDecoder } = await import("@wasm-audio-decoders/flac");
  const decoded = await decodeWith(FLACDecoder, bytes, view.getUint32(22));
  const { channelData, samplesDecoded, sampleRate, bitDepth } = decoded;
  // The decoder divides by the largest sample, and libsndfile by one more.
  const full = 2 ** (bitDepth - 1);
  const sampleAt = (i: number, channel: number): number =>
    Math.round(channelData[channel][i] * (full - 1)) / full;
  return { samples: mono(samplesDecoded, channelData.length, sampleAt), sampleRate };
}

function isWholeOgg(bytes: Uint8Array): boolean {
  let [at, flags] = [0, 0];
  while (textAt(bytes, at) === "OggS" && at + 27 <= bytes.length) {
    const sizes = bytes.subarray(at + 27, at + 27 + bytes[at + 26]);
    flags = bytes[at + 5];
    at += 27 + bytes[at + 26] + sizes.reduce((sum, size) => sum + size, 0);
  }
  const endOfStream = 4;
  return at <= bytes.length && (flags & endOfStream) !== 0;
}

async function decodeOgg(bytes: Uint8Array): Promise<Audio> {
  if (!isWholeOgg(bytes)) refuse("the audio is truncated.");
  if (textAt(bytes, 29, 6) !== "vorbis") refuse("this ogg file is not Vorbis.", convertHint);
  const { OggVorbisDecoder } = await import("@wasm-audio-decoders/ogg-vorbis");
  const decoded = await decodeWith(OggVorbisDecoder, bytes, 0);
  const { channelData, samplesDecoded, sampleRate } = decoded;
  const samples = mono(samplesDecoded, channelData.length, (i, channel) => channelData[channel][i]);
  return { samples, sampleRate };
}

const decoders = new Map<string, (bytes: Uint8Array, view: DataView) => Audio | Promise<Audio>>([
  ["RIFF", decodeWav],
  ["fLaC", decodeFlac],
  ["OggS", decodeOgg],
]);

export const startsAsAudio = (bytes: Uint8Array): boolean => decoders.has(textAt(bytes, 0));

/** The content decides the format. Several channels are averaged. */
export async function decodeAudio(bytes: Uint8Array): Promise<Audio> {
  const decode = decoders.get(textAt(bytes, 0));
  if (!decode) refuse("this is no wav, flac or ogg audio.", convertHint);
  const shortestHeader = 44;
  if (bytes.length < shortestHeader) refuse("the audio is truncated.");
  return decode(bytes, new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength));
}
