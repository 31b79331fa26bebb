// Makes a failing net smaller, for as long as it fails in the same way.
import type { RandomNet } from "./nets";
import type { Options } from "./options";

type Network = Record<string, Options>;

const isNetwork = (value: unknown): value is Network =>
  typeof value === "object" && value !== null && "output" in value;

/** Renames a layer wherever a net dict, or one inside it, names it. Layer names are unique. */
function renamed(network: Network, name: string, replacement: string): Network {
  const mentions = new RegExp(`(?<=["/:])${name}(?=")`, "g");
  return JSON.parse(JSON.stringify(network).replace(mentions, replacement)) as Network;
}

function* withFewerLayers(network: Network): Generator<Network> {
  for (const name of Object.keys(network).reverse()) {
    const { [name]: layer, ...others } = network;
    const sources = [layer.from ?? []].flat().filter((source) => typeof source === "string");
    for (const source of sources) {
      if (name !== "output") yield renamed(others, name, source);
      else if (layer.class !== "copy") yield { ...others, output: { class: "copy", from: source } };
    }
    if (name !== "output" && !JSON.stringify(others).includes(name)) yield others;
  }
}

function* withFewerOptions(network: Network): Generator<Network> {
  for (const [name, layer] of Object.entries(network)) {
    for (const [key, value] of Object.entries(layer)) {
      if (isNetwork(value)) {
        for (const inner of smaller(value))
          yield { ...network, [name]: { ...layer, [key]: inner } };
      } else if (!["class", "from", "n_out", "unit"].includes(key)) {
        const rest = Object.entries(layer).filter(([other]) => other !== key);
        yield { ...network, [name]: Object.fromEntries(rest) };
      }
    }
  }
}

function* smaller(network: Network): Generator<Network> {
  yield* withFewerLayers(network);
  yield* withFewerOptions(network);
}

export async function shrink(
  net: RandomNet,
  stillFails: (candidate: RandomNet) => Promise<boolean>,
): Promise<RandomNet> {
  // After a success, the candidates that failed before it are not tried again.
  for (let index = 0; ;) {
    const network = [...smaller(net.network)].at(index);
    if (!network) return net;
    if (await stillFails({ ...net, network })) net = { ...net, network };
    else index++;
  }
}
