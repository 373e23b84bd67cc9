// What is drawn of a network, and where.

import { spotsOf } from "./spots.js";

/** The live buses of one spot stand in a ring around it. */
export function planOf(network) {
  const { spots, isMap } = spotsOf(network);
  const kv = new Map(network.buses.map(({ id, base_kv }) => [id, base_kv]));
  const highest = d3.max([...kv.values()]);
  const edges = [...network.branches, ...network.links.map((link) => ({ ...link, isLink: true }))]
    .filter((edge) => edge.from_bus !== edge.to_bus)
    .map((edge) => ({
      ...edge,
      isMain: Math.min(kv.get(edge.from_bus), kv.get(edge.to_bus)) >= 0.9 * highest,
    }));
  const generating = new Set(
    network.generators.filter((x) => x.in_service && x.p_max_mw > 0).map(({ bus }) => bus),
  );
  // A real network has many spare busbars, and the bare ends of open lines.
  const ends = new Set(edges.flatMap((edge) => (edge.in_service ? [edge.from_bus, edge.to_bus] : [])));
  const live = network.buses
    .filter(({ id, load_mw }) => load_mw || ends.has(id) || generating.has(id))
    .map(({ id }) => id);
  const offsets = new Map();
  for (const ring of Map.groupBy(live, (bus) => spots.get(bus)).values()) {
    const turn = (2 * Math.PI) / ring.length;
    const reach = ring.length > 1 ? Math.min(Math.max(ring.length / 4, 1), 3) : 0;
    ring.forEach((bus, i) => offsets.set(bus, [reach * Math.cos(i * turn), reach * Math.sin(i * turn)]));
  }
  const buses = network.buses.map(({ id }) => ({
    id,
    lolp: 0,
    out: [],
    behind: [],
    darkMw: 0,
    generates: generating.has(id),
  }));
  return { spots, isMap, buses, edges, offsets, live: new Set(live) };
}
