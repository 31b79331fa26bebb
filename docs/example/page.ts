import { loadSorter } from "./sort";
import { recognize } from "./speech";

const input = document.querySelector("input") as HTMLInputElement;
const output = document.querySelector("output") as HTMLOutputElement;

const sort = await loadSorter("model.safetensors");

function show(): void {
  output.value = /^\d{2,7}$/.test(input.value) ? sort(input.value) : "";
}

input.addEventListener("input", show);
show();

const audio = document.querySelector("#audio") as HTMLInputElement;
const text = document.querySelector("#text") as HTMLOutputElement;

audio.addEventListener("change", async () => {
  const bytes = await audio.files?.[0]?.arrayBuffer();
  text.value = bytes ? await recognize(bytes).catch((error: Error) => error.message) : "";
});
audio.disabled = false;
