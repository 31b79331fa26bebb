// npm run sort -- DIGITS …: runs the toy model on the weights that the README's first command converts.
import { loadSorter } from "../docs/example/sort";

loadSorter("out/model.safetensors").then((sort) => {
  for (const digits of process.argv.slice(2)) console.log(`${digits} -> ${sort(digits)}`);
});
