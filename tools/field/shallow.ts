// Makes a deep net short enough to run many times, and keeps the kinds of its layers.
import { type Net, resolveNet } from "../../src/legacy/net";
import { Dict, type Value } from "../../src/read/values";
import { InputError } from "../../src/support/problems";

const mostLayers = 80;
const numbered = /^(\D*)(\d+)(.*)$/;

function mapped(value: Value, change: (item: Value) => Value): Value {
  if (Array.isArray(value)) return value.map(change);
  if (!(value instanceof Dict)) return value;
  return Object.assign(new Dict([...value].map(([key, item]) => [key, change(item)])), value);
}

/** For each layer of the middle blocks, where there are four or more, its like in the first block. */
function standInsOf(layers: Dict): Map<string, string> {
  const blocks = new Map<string, Set<string>>();
  for (const [name, layer] of layers) {
    const [, stem, number, rest] = numbered.exec(name) ?? [];
    const className = layer instanceof Dict && layer.get("class");
    // Generated dicts number unrelated layers, as add_0 and add_1.
    if (number && className && (rest || className === "subnetwork"))
      blocks.set(stem, (blocks.get(stem) ?? new Set<string>()).add(number));
  }
  const standIns = new Map<string, string>();
  for (const name of layers.keys()) {
    const [, stem, number, rest] = numbered.exec(name) ?? [];
    const all = [...(blocks.get(stem) ?? [])].sort((left, right) => Number(left) - Number(right));
    const first = stem + all[0] + rest;
    if (all.length >= 4 && all.slice(1, -1).includes(number) && layers.has(first))
      standIns.set(name, first);
  }
  return standIns;
}

function shortened(value: Value): Value {
  const standIns = value instanceof Dict ? standInsOf(value) : new Map<string, string>();
  const redirected = (item: Value): Value =>
    typeof item === "string"
      ? item.replace(/[^:/]+/g, (part) => standIns.get(part) ?? part)
      : mapped(item, redirected);
  const result = mapped(standIns.size > 0 ? redirected(value) : value, shortened);
  if (result instanceof Dict) for (const name of standIns.keys()) result.delete(name);
  return result;
}

/** The net with only the first and the last of its numbered blocks, if that resolves. */
export function shallowNet(net: Net): Net {
  if (net.layers.length <= mostLayers) return net;
  try {
    const network = shortened(net.config.network) as Dict;
    const short = resolveNet({ ...net.config, network }, net.options);
    return short.layers.length < net.layers.length && !short.search === !net.search ? short : net;
  } catch (error) {
    if (error instanceof InputError) return net;
    throw error;
  }
}
