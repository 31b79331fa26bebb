import fc from "fast-check";
import { packed } from "../../src/commands/run/runner";
import { powerSpectrum } from "../../src/data/audio/fourier";
import { resample } from "../../src/data/audio/resample";
import { readDataSetup } from "../../src/data/data-file";
import { floatLiteral, parseLiteral, stringLiteral } from "../../src/data/text/python-literal";

const holds = (property) => fc.assert(property, { seed: 1, numRuns: 50 });

test("the power spectrum of any length is that of the definition", () => {
  const frames = fc.array(fc.integer({ min: -9, max: 9 }), {
    minLength: 2,
    maxLength: 70,
    size: "max",
  });
  holds(
    fc.property(frames, (frame) => {
      powerSpectrum(frame.length)(Float64Array.from(frame)).forEach((power, bin) => {
        const part = (wave) =>
          frame.reduce((sum, x, i) => sum + x * wave((2 * Math.PI * bin * i) / frame.length), 0);
        expect(power).toBeCloseTo(part(Math.cos) ** 2 + part(Math.sin) ** 2, 6);
      });
    }),
  );
});

test("resampling keeps a tone below the new limit, and drops one above it", () => {
  const tone = (hertz: number, rate: number) =>
    Float64Array.from({ length: rate / 10 }, (_, i) => Math.sin((2 * Math.PI * hertz * i) / rate));
  const high = tone(11_000, 44_100);
  const result = resample(
    tone(3000, 44_100).map((x, i) => x + high[i]),
    44_100,
    16_000,
  );
  const errors = tone(3000, 16_000).map((x, i) => Math.abs(x - result[i]));
  expect(Math.max(...errors.subarray(50, -50))).toBeLessThan(1e-3);
});

test("any text and any float32 come back from their Python literals", () => {
  const floats = fc.float({ noNaN: true, noDefaultInfinity: true });
  holds(
    fc.property(fc.string({ unit: "binary" }), fc.string(), floats, (wide, ascii, value) => {
      const text = `(${stringLiteral(wide + ascii)}, ${floatLiteral(value)})`;
      const [string, number] = parseLiteral(text, "") as [string, number];
      expect([string, Math.fround(number) + 0]).toEqual([wide + ascii, value + 0]);
    }),
  );
});

test("batches keep the order, and only a single sequence may pass their size", () => {
  const sizes = fc.integer({ min: 1, max: 40 });
  holds(
    fc.property(fc.array(sizes), sizes, (lengths, frames) => {
      const batches = packed(lengths, (length) => length, frames);
      expect(batches.flat()).toEqual(lengths);
      expect(batches.filter((b) => b.length > 1 && b.length * Math.max(...b) > frames)).toEqual([]);
    }),
  );
});

test.each([
  [
    { audio: { input: "data", options: { features: "f0" } } },
    '"audio.options.features" must be one of',
  ],
  [{ audio: { input: "data", options: { norm_mean: [1, 2] } } }, "or 40 numbers"],
  [{ audio: { input: "data", options: { steplen: 1 } } }, "step_len"],
  [{ vocabularies: { classes: { labels: ["a"], unknown: 1 } } }, "a label from 0 to 0"],
  [{ format: "other" }, "not a data file"],
])("the data file %j is refused", (content, message) => {
  const json = { format: "returnn-migrate/data", version: 1, ...content };
  expect(() => readDataSetup(json, "model.data.json")).toThrow(message);
});
