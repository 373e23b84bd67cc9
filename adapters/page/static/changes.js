// One change of a what-if: its fields, and the words for it that the daemon and the command take.

import { button, element, fill, offer } from "./dom.js";
import { Suggestions } from "./suggestions.js";

const COMPONENTS = "generator,branch,link,group,busbar";
const IN_SERVICE = { kind: COMPONENTS, active: true };

const named = (label, search) => ({ name: "id", label, search, required: true });
const hours = (name, label, placeholder) => ({
  name,
  label,
  placeholder,
  type: "number",
  min: 0.01,
  max: 8760,
});
const plain =
  (verb) =>
  ({ id }) =>
    `${verb} ${id}`;
const decimal = (text) => Math.abs(text).toFixed(4);

/** By verb, what the operator sees and what is sent. */
const KINDS = {
  trip: { title: "Trip", fields: [named("Name or id", IN_SERVICE)], words: plain("trip") },
  out: {
    title: "Take out",
    fields: [
      named("Name or id", IN_SERVICE),
      hours("lasts", "For hours", "no end"),
      hours("delay", "In hours", "now"),
    ],
    words: ({ id, lasts, delay }) =>
      `out ${id}${lasts && ` ${decimal(lasts)}h`}${delay && ` in ${decimal(delay)}h`}`,
  },
  restore: {
    title: "Bring in, start",
    fields: [named("Name or id", { kind: COMPONENTS, active: false })],
    words: plain("restore"),
  },
  open: {
    title: "Open a switch",
    fields: [named("Name or id", { kind: "switch", active: true })],
    words: plain("open"),
  },
  close: {
    title: "Close a switch",
    fields: [named("Name or id", { kind: "switch", active: false })],
    words: plain("close"),
  },
  load: {
    title: "Change load",
    fields: [
      {
        name: "by",
        label: "By",
        type: "number",
        min: -999999,
        max: 999999,
        required: true,
        placeholder: "±",
      },
      { name: "unit", label: "Unit", choices: ["%", "MW"] },
    ],
    words: ({ by, unit }) => `load ${by < 0 ? "-" : "+"}${decimal(by)}${unit}`,
  },
  storm: {
    title: "Storm",
    fields: [
      named("Area", { kind: "area" }),
      { name: "factor", label: "Failure rates ×", type: "number", min: 0, max: 999999, required: true },
    ],
    words: ({ id, factor }) => `storm ${id} x${decimal(factor)}`,
  },
};

/** A row of the form. `removed` is called once the operator has taken it away. */
export class ChangeRow {
  /** Where the daemon's reason for refusing it goes. */
  refusal = Object.assign(element("p.near"), { role: "alert" });
  element;
  #verb = element("select");
  #fields = element("div.fields");
  #suggestions;

  constructor(verb = "trip", id = "", removed) {
    offer(
      this.#verb,
      Object.entries(KINDS).map(([name, { title }]) => [name, title]),
      verb,
    );
    this.#verb.onchange = () => this.#showFields(this.#values().id);
    const remove = button("plain", "×", () => {
      this.remove();
      removed();
    });
    remove.ariaLabel = "Remove this change";
    this.element = element(
      "div.change",
      element("label", "Change", this.#verb),
      this.#fields,
      remove,
      this.refusal,
    );
    this.#showFields(id);
  }

  words() {
    return KINDS[this.#verb.value].words(this.#values());
  }

  focus() {
    this.#verb.focus();
  }

  remove() {
    this.#suggestions?.remove();
    this.element.remove();
  }

  #values() {
    const inputs = [...this.#fields.querySelectorAll("input, select")];
    return Object.fromEntries(inputs.map(({ name, value }) => [name, value.trim()]));
  }

  #showFields(id = "") {
    this.#suggestions?.remove();
    const labels = KINDS[this.#verb.value].fields.map(({ label, search, choices, ...properties }) => {
      const input = Object.assign(element(choices ? "select" : "input"), properties);
      if (choices)
        offer(
          input,
          choices.map((each) => [each, each]),
          choices[0],
        );
      if (properties.type === "number") input.step = "any";
      if (search) {
        Object.assign(input, { value: id, pattern: ".*\\S.*" });
        const edited = () => input.form.dispatchEvent(new Event("input"));
        this.#suggestions = new Suggestions(input, search, edited);
      }
      return element(`label.${search ? "wide" : ""}`, label, input);
    });
    fill(this.#fields, labels);
  }
}
