import { loadRecognizer } from "returnn-migrate/data";
import * as model from "../../fixtures/spoken-digits/model";
import data from "../../fixtures/spoken-digits/model.data.json";

export const recognize = await loadRecognizer(model, { weights: "speech.safetensors", data });
