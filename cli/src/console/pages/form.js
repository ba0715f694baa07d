// Edits one row, in a form made from its table's schema.

import { call, keyOf, parse } from "./api.js";
import { errorLine, h, shown } from "./dom.js";

const TEXT_TYPES = ["string", "bytes", "timestamp", "sketch"];
const EXAMPLES = { timestamp: "2026-03-31T14:00:00Z", bytes: "base64", list: "[]", map: "{}", any: "JSON" };

/** @param {any} field @param {any} row @param {boolean} isFixed @param {boolean} isGenerated */
function control(field, row, isFixed, isGenerated) {
  const [id, isText, value] = [`field-${field.name}`, TEXT_TYPES.includes(field.type), row && Object.hasOwn(row, field.name) ? row[field.name] : undefined];
  const text = (it) => (isText || it === undefined ? shown(it) : JSON.stringify(it));
  const choices = (field.type === "boolean" ? [true, false] : field.oneOf)?.map(text);
  const attributes = { id, "aria-describedby": `${id}-error` };
  // An input would drop line breaks.
  const isLong = ["list", "map", "any"].includes(field.type) || /[\r\n]/.test(text(value));
  const input = choices
    ? h("select", { ...attributes, disabled: isFixed }, ["", ...choices].map((choice) => h("option", { value: choice }, choice || (!row && text(field.default) && `(${text(field.default)})`) || "")))
    : h(isLong ? "textarea" : "input", { ...attributes, readonly: isFixed, placeholder: text(field.default) || EXAMPLES[field.type], autocomplete: "off" });
  input.value = text(value);
  const [first, error] = [input.value, h("p", { class: "error", id: `${id}-error` })];
  const terms = [field.type, field.optional && "optional", isGenerated && "generated if empty"].filter(Boolean).join(", ");
  return {
    name: field.name,
    element: h("div", { class: "field" }, h("span", {}, h("label", { for: id }, field.name), " ", h("small", {}, terms)), input, error),
    read() {
      if (row && input.value === first) return value ?? (field.optional ? null : value);
      if (input.value === "" && row && field.optional) return null;
      if (input.value === "" && (!row || field.type !== "string")) return undefined;
      try {
        return isText ? input.value : parse(input.value);
      } catch {
        // The sidecar says best what is wrong with it.
        return input.value;
      }
    },
    blame(message) {
      error.textContent = message;
      if (message) input.setAttribute("aria-invalid", "true");
      else input.removeAttribute("aria-invalid");
      if (message) input.focus();
    },
  };
}

/** @param {any} table @param {any} listed The row, or nothing for a new one. @param {() => any} done */
export async function edit({ name, schema, version }, listed, done) {
  const [isBag, path, headers] = [schema.type === "Bag", ["tables", name, "rows"], { "Podtable-Schema-Version": version }];
  const key = listed && keyOf(schema, listed);
  const { row, revision, ttlMs } = listed && !isBag ? await call("GET", path, { parameters: { key }, headers }) : { row: listed };
  const [error, opened] = [errorLine(), performance.now()];
  const controls = schema.fields.map((field) => {
    const isKey = schema.key.includes(field.name);
    return control(field, row, Boolean(row) && isKey, !row && isKey && schema.autoIncrement);
  });
  // It neither replaces a row that it has not seen, nor renews one that expires.
  const condition = isBag || (row && !revision) ? {} : { "If-Match": `"${revision ?? 0}"` };
  const ttl = () => ttlMs && `${Math.max(1, Math.round(ttlMs - (performance.now() - opened)))}ms`;

  function save() {
    const body = Object.fromEntries(controls.map((it) => [it.name, it.read()]));
    if (isBag && row) {
      const ops = [{ op: "delete", table: name, row }, { op: "put", table: name, row: body }];
      return call("POST", ["txn"], { body: { ops }, headers });
    }
    const isGenerated = schema.autoIncrement && body[schema.key[0]] === undefined;
    return call("POST", path, { body, parameters: { ttl: ttl() }, headers: { ...headers, ...(!isGenerated && condition) } });
  }
  const remove = () => call("DELETE", path, { body: isBag ? row : undefined, parameters: { key }, headers: { ...headers, ...condition } });
  const finishing = (action) => async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    try {
      await action();
      dialog.close();
      done();
    } catch ({ code, message }) {
      const place = (it) => message.search(new RegExp(code === "duplicate" ? `\\b${it.name} ` : `"${it.name}["\\[.]`));
      const [culprit] = controls.filter((it) => place(it) >= 0).sort((one, other) => place(one) - place(other));
      controls.forEach((it) => it.blame(it === culprit ? message : ""));
      const clash = row ? "This row has changed since you opened it. Cancel, and open it again." : "There is a row with this key already.";
      error.textContent = culprit ? "" : code === "precondition_failed" ? clash : message;
    }
    form.ariaBusy = null;
  };
  const confirming = (event) => (event.target.textContent === "Delete" ? (event.target.textContent = "Really delete") : finishing(remove)(event));
  const buttons = [
    h("button", { class: "primary" }, "Save"),
    h("button", { type: "button", onclick: () => dialog.close() }, "Cancel"),
    row && h("button", { type: "button", class: "bad", onclick: confirming }, "Delete"),
  ];
  const title = h("h2", { id: "form-title" }, row ? `Edit a row of ${name}` : `New row in ${name}`);
  const form = h("form", { onsubmit: finishing(save) }, title, controls.map((it) => it.element), error, h("div", { class: "bar" }, buttons));
  const dialog = h("dialog", { "aria-labelledby": "form-title", onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
}
