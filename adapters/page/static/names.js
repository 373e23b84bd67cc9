// The names that operators know, beside the ids that messages use, and where each thing is.

import { element } from "./dom.js";

/** One kind of equipment, by id. */
class Directory {
  #rows = new Map();

  use(rows) {
    this.#rows = new Map(rows.map((row) => [row.id, row]));
  }

  get = (id) => this.#rows.get(id);
  short = (id) => this.get(id)?.name || id;
  text = (id) => (this.short(id) === id ? id : `${this.short(id)} (${id})`);
  label = (id) => (this.short(id) === id ? id : beside(this.short(id), id));
}

const beside = (words, aside) => element("span", words, " ", element("span.id", aside));

export const [buses, components, loads] = [new Directory(), new Directory(), new Directory()];

let used;

export function useNames(network) {
  if (network === used) return;
  used = network;
  buses.use(network.buses);
  loads.use(network.loads);
  components.use(["generators", "branches", "links", "groups"].flatMap((kind) => network[kind]));
}

/** The units, branches and links that a component stands for: a group's members, or else itself. */
export const membersOf = (id) => components.get(id)?.members ?? [id];

export const busesOf = (id) =>
  membersOf(id).flatMap((member) => {
    const { bus, from_bus: from, to_bus: to } = components.get(member) ?? {};
    return [bus, from, to].filter((each) => each !== undefined);
  });

export const busesIn = (area) => used.buses.filter((bus) => bus.area === area).map(({ id }) => id);

/** The bus of a load, which is known by its own id or by that of its bus. */
export const busOfLoad = (id) => loads.get(id)?.bus ?? id;

/** The names of these buses, or nothing if they have only ids. */
export const between = (ids) =>
  ids.some((id) => buses.short(id) !== id) ? [...new Set(ids.map(buses.short))].join(" – ") : "";

/** A component that has no name of its own is told by its members, or by the names of its buses. */
export function placed(id) {
  if (components.short(id) !== id) return components.label(id);
  const members = components.get(id)?.members;
  const where = members ? members.map(components.short).join(" + ") : between(busesOf(id));
  return where ? beside(id, where) : id;
}
