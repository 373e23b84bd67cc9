// Known items: what an operator has accepted, and the form to accept more.

import * as api from "./api.js";
import { button, byId, element, fill, patch, table } from "./dom.js";
import * as format from "./format.js";
import { components, placed } from "./names.js";
import { zoned } from "./times.js";

const KINDS = {
  interruption: "Interruption",
  overload: "Overload",
  overload_after_trip: "Overload after a trip",
  radial_load: "Radial load",
};

export const acceptedMark = ({ accepted = [] }, kind, id) =>
  accepted.some((each) => each.applies && each.kind === kind && each.id === id) &&
  element("span.accepted", "accepted");

/** The list and the form. */
export class Accepted {
  #form = byId("accept");
  #grid;
  #offered;

  constructor() {
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      const { chosen, reason, hours } = Object.fromEntries(new FormData(this.#form));
      this.#ask(api.accept(this.#grid, { ...JSON.parse(chosen), reason, hours: Number(hours) }));
    };
  }

  show({ grid, result, explanation }) {
    this.#grid = grid;
    const accepted = result.accepted ?? [];
    const rows = accepted.map((each) => {
      const withdraw = () => this.#ask(api.withdraw(grid, each));
      const level = each.up_to ? ` up to ${format.loading(each.up_to)}` : "";
      const item = element("span", placed(each.id), level);
      const control = button("plain", "Withdraw", withdraw, `${each.kind} ${each.id}`);
      return [KINDS[each.kind], item, each.reason, zoned(each.until), each.applies ? "Yes" : "No", control];
    });
    const headers = ["Kind", "Item", "Reason", "Until", "Applies now", ""];
    patch(byId("accepted"), table(headers, rows, "Nothing is accepted.", 3));
    this.#offer(standing(result, explanation));
  }

  /** The list is left alone while it is the same, so that it does not close under the pointer. */
  #offer(byKind) {
    const key = JSON.stringify(byKind);
    if (key === this.#offered) return;
    const list = this.#form.elements.chosen;
    const chosen = list.value;
    const groups = Object.entries(byKind).map(([kind, ids]) => {
      const option = (text, request) => new Option(text, JSON.stringify({ kind, ...request }));
      // Those that were on the page are named, so that one which has appeared since is not accepted.
      const all = kind === "radial_load" ? option("Every radial load") : option(`All ${ids.length}`, { ids });
      const options = ids.map((id) => option(components.text(id), { ids: [id] }));
      const group = element("optgroup", ids.length > 1 && all, options);
      return ids.length > 0 && Object.assign(group, { label: KINDS[kind] });
    });
    fill(list, new Option("", ""), groups).value = chosen;
    this.#offered = key;
  }

  async #ask(request) {
    const refusal = await request.then(
      () => "",
      (error) => error.message,
    );
    fill(byId("accept-result"), refusal);
  }
}

/** By kind, the ids of what stands and is not accepted. */
function standing({ snapshot, overloaded, accepted = [] }, explanation) {
  const all = {
    interruption: Object.keys(snapshot.changes?.interrupted ?? {}),
    overload: Object.keys(overloaded?.now ?? {}),
    overload_after_trip: Object.keys(overloaded?.after_trip ?? {}),
    radial_load: explanation?.n_minus_1_failures ?? [],
  };
  const known = new Set(accepted.filter(({ applies }) => applies).map(({ kind, id }) => `${kind} ${id}`));
  const others = (kind) => all[kind].filter((id) => !known.has(`${kind} ${id}`)).sort();
  return Object.fromEntries(Object.keys(all).map((kind) => [kind, others(kind)]));
}
