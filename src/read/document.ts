import { InputError, type Problem } from "../support/problems";
import { FormDecoder } from "./forms";
import { Dict, type NetConfig, type Value } from "./values";

/** Makes a config of a parsed file: a bare net dict, or a document with `network` in it. */
export function toNetConfig(raw: Value, file: string, notices: readonly Problem[]): NetConfig {
  if (!(raw instanceof Dict)) {
    throw new InputError({
      position: { file },
      message: "this is not a net dict",
      hint: 'Expected layers by name, such as {"output": {"class": "softmax"}}.',
    });
  }
  if (!isDocument(raw)) {
    const network = new FormDecoder().decode(raw) as Dict;
    return { file, network, settings: new Dict(), globals: new Map(), notices };
  }
  const decoder = new FormDecoder(raw.get("dims"), raw.get("python"));
  const settings = decoder.decode(raw) as Dict;
  const network = settings.get("network") as Dict;
  for (const key of ["network", "dims", "python"]) settings.delete(key);
  return { file, network, settings, globals: new Map(), notices };
}

/** A bare dict may have a layer called `network`; that one has a class name. */
function isDocument(raw: Dict): boolean {
  const network = raw.get("network");
  return network instanceof Dict && typeof network.get("class") !== "string";
}
