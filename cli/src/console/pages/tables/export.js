// Downloads all rows of a search. It is checked first, since a browser would show a refused download only as a failed file.

import { h } from "preact";
import { useState } from "preact/hooks";
import { call, urlOf } from "../core/api.js";
import { Action } from "../widgets/action.js";
import { options, typedIn } from "./field_input.js";
import { queryOf } from "./search.js";

const FORMATS = Object.entries({ csv: "CSV", tsv: "TSV", json: "JSON", jsonl: "JSON Lines" });

/** @param {{name: string, version: number, search: import("./search.js").Search}} props */
export function Export({ name, version, search }) {
  const [format, setFormat] = useState("csv");
  async function run() {
    const path = ["console", "export", name];
    const parameters = { format, version, query: queryOf(search) };
    await call("GET", path, { parameters: { ...parameters, check: "true" } });
    const anchor = document.createElement("a");
    anchor.href = urlOf(path, parameters);
    anchor.download = `${name}.${format}`;
    anchor.click();
  }
  const choose = (/** @type {Event} */ event) => setFormat(typedIn(event));
  return h(
    "div",
    { class: "rows-export" },
    h("select", { "aria-label": "Format of the export", value: format, onChange: choose }, options(FORMATS)),
    h(Action, { key: JSON.stringify(search), label: "Export", run }),
  );
}
