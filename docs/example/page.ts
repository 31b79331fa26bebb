import { loadSorter } from "./sort";

const input = document.querySelector("input") as HTMLInputElement;
const output = document.querySelector("output") as HTMLOutputElement;

const sort = await loadSorter("model.safetensors");

function show(): void {
  output.value = /^\d{2,7}$/.test(input.value) ? sort(input.value) : "";
}

input.addEventListener("input", show);
show();
