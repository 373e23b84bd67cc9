// Offers the grid's equipment under a text field, as the operator types.

import { gridName } from "./address.js";
import * as api from "./api.js";
import { element, fill } from "./dom.js";
import { between } from "./names.js";

const KINDS = { generator: "unit", link: "DC link" };
let fields = 0;

/** A combobox. `query` narrows the search, and `picked` gets the match whose id is put in the field. */
export class Suggestions {
  #input;
  #list = element("ul.suggestions");
  #query;
  #picked;
  #matches = [];
  #at = -1;
  #asked = 0;

  constructor(input, query, picked = () => {}) {
    [this.#input, this.#query, this.#picked] = [input, query, picked];
    Object.assign(this.#list, { id: `suggestions-${++fields}`, role: "listbox", tabIndex: -1 });
    Object.assign(input, { role: "combobox", autocomplete: "off", spellcheck: false });
    input.setAttribute("aria-controls", this.#list.id);
    document.body.append(this.#list);
    input.oninput = input.onclick = () => this.#ask();
    input.onblur = () => this.#close();
    input.onkeydown = (event) => this.#press(event);
    // The field keeps the focus while the list is clicked.
    this.#list.onmousedown = (event) => event.preventDefault();
    this.#close();
  }

  remove() {
    this.#list.remove();
  }

  /** Gives whether its answer is the one that is now shown. */
  async #ask() {
    const [turn, text] = [++this.#asked, this.#input.value];
    [this.#matches, this.#at] = [[], -1];
    const answer = await api
      .search({ name: gridName() }, { ...this.#query, text })
      .catch((error) => ({ error }));
    if (turn !== this.#asked) return false;
    const { matches = [], count, error } = answer;
    const remark = error
      ? `No suggestions: ${error.message}`
      : !count
        ? "Nothing matches."
        : count > matches.length && `${matches.length} of ${count}: type more to narrow them.`;
    this.#matches = matches;
    fill(
      this.#list,
      matches.map((match, at) => this.#option(match, at)),
      remark && element("li.quiet", remark),
    );
    const { left, bottom } = this.#input.getBoundingClientRect();
    Object.assign(this.#list.style, { left: `${left + scrollX}px`, top: `${bottom + scrollY}px` });
    [this.#list.hidden, this.#input.ariaExpanded] = [false, true];
    return true;
  }

  #option(match, at) {
    const { kind, id, name, buses, active } = match;
    const where = ["bus", "busbar", "area"].includes(kind) ? "" : between(buses);
    const state = active ? "" : kind === "switch" ? "open" : "not in service";
    const aside = [KINDS[kind] ?? kind, name && name !== id && id, where, state].filter(Boolean).join(" · ");
    const option = element("li", name || id, " ", element("span.id", aside));
    return Object.assign(option, {
      id: `${this.#list.id}-${at}`,
      role: "option",
      onclick: () => this.#pick(match),
    });
  }

  async #press(event) {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (event.key === "Escape") this.#close();
    if (step) {
      event.preventDefault();
      if (this.#matches.length || (await this.#ask())) this.#move(step);
    }
    // In a form, Enter sends what was typed unless a suggestion has been moved to.
    if (event.key === "Enter" && (this.#at >= 0 || !this.#input.form)) {
      event.preventDefault();
      if (this.#matches.length || (await this.#ask())) this.#pick(this.#matches[Math.max(this.#at, 0)]);
    }
  }

  #move(step) {
    this.#at = Math.min(Math.max(this.#at + step, 0), this.#matches.length - 1);
    [...this.#list.children].forEach((option, at) => (option.ariaSelected = at === this.#at));
    const option = this.#list.children[this.#at];
    option?.scrollIntoView({ block: "nearest" });
    this.#input.setAttribute("aria-activedescendant", option?.id ?? "");
  }

  #pick(match) {
    if (!match) return;
    this.#input.value = match.id;
    this.#close();
    this.#picked(match);
  }

  #close() {
    [this.#matches, this.#at, this.#list.hidden, this.#input.ariaExpanded] = [[], -1, true, false];
    this.#input.removeAttribute("aria-activedescendant");
    fill(this.#list);
    this.#asked++;
  }
}
