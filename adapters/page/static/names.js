// The names that operators know, beside the ids that messages use.

import { element } from "./dom.js";

function directory() {
  const names = new Map();
  return {
    use(rows) {
      names.clear();
      for (const { id, name } of rows) if (name && name !== id) names.set(id, name);
    },
    short: (id) => names.get(id) ?? id,
    text: (id) => (names.has(id) ? `${names.get(id)} (${id})` : id),
    label: (id) =>
      names.has(id) ? element("span", names.get(id), " ", element("span.id", id)) : id,
  };
}

export const [buses, components] = [directory(), directory()];

let places = new Map();

/** A component that has no name of its own is told by the names of its buses. */
export function placed(id) {
  const at = places.get(id) ?? [];
  if (components.short(id) !== id || at.every((bus) => buses.short(bus) === bus)) {
    return components.label(id);
  }
  return element("span", id, " ", element("span.id", at.map(buses.short).join(" – ")));
}

export function useNames(network) {
  places = new Map([
    ...network.generators.map(({ id, bus }) => [id, [bus]]),
    ...[...network.branches, ...network.links].map((x) => [x.id, [x.from_bus, x.to_bus]]),
  ]);
  buses.use(network.buses);
  components.use(["generators", "branches", "links", "groups"].flatMap((kind) => network[kind]));
}
