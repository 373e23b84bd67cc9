// The one-line diagram: what is drawn, and what each bus and branch has to say.

import { Chart } from "./chart.js";
import { byId } from "./dom.js";
import { drawBuses, drawEdges, drawTags } from "./drawing.js";
import * as format from "./format.js";
import { byCoordinates, fit, hops, layOut, project } from "./layout.js";

const MOST_BUSES = 120;
const BUSES_OF_A_PART = 50;
const MOST_NUMBERED = 40;
const MOST_SEEDS = 4;

export class Diagram {
  #chart = new Chart(byId("network"));
  #zoom = d3.behavior.zoom().scaleExtent([1, 60]);
  #network;
  #buses;
  #edges;
  #neighbours;
  #map;
  #placed;

  use(network) {
    const edges = [...network.branches, ...network.links.map((link) => ({ ...link, isLink: true }))];
    // A real network has many spare busbars and the bare ends of open lines.
    const live = new Set([
      ...edges.flatMap((edge) => (edge.in_service ? [edge.from_bus, edge.to_bus] : [])),
      ...network.generators.map((unit) => unit.in_service && unit.bus),
    ]);
    const buses = network.buses.filter((bus) => live.has(bus.id) || bus.load_mw);
    this.#network = network;
    this.#buses = buses.map(({ id }) => id);
    this.#edges = edges.filter((edge) => edge.from_bus !== edge.to_bus);
    this.#neighbours = neighboursOf(this.#buses, this.#edges);
    this.#map = byCoordinates(buses, this.#neighbours);
    this.#placed = new Map();
  }

  show(grid, result, explanation) {
    const out = new Set([...(result.snapshot.outages ?? []), ...(result.opened ?? [])].map(({ id }) => id));
    for (const group of this.#network.groups)
      if (out.has(group.id)) group.members.forEach((id) => out.add(id));
    const risks = new Map(
      Object.entries(explanation?.buses ?? {}).map(([id, share]) => [id, share.lolp.mean]),
    );
    const marks = marksOf(result, explanation);
    const placed = this.#map ?? this.#place(this.#ofInterest(out, risks, marks));
    const isLarge = placed.size > MOST_BUSES;
    byId("network-scope").textContent =
      placed.size < this.#buses.length
        ? `${placed.size} of ${format.number(this.#buses.length)} buses, where it matters most`
        : isLarge
          ? "scroll to zoom, drag to move"
          : `risk at ${format.horizon(grid.focus)}`;

    const units = d3
      .nest()
      .key(({ bus }) => bus)
      .map(this.#network.generators, d3.map);
    const buses = [...placed.keys()].map((id) => ({
      id,
      lolp: risks.get(id) ?? 0,
      generates: (units.get(id) ?? []).some((unit) => unit.in_service && unit.p_max_mw > 0),
      out: (units.get(id) ?? []).map((unit) => unit.id).filter((unit) => out.has(unit)),
    }));
    const edges = this.#edges
      .filter((edge) => placed.has(edge.from_bus) && placed.has(edge.to_bus))
      .map((edge) => ({ ...edge, ...(out.has(edge.id) ? { kind: "out" } : marks.get(edge.id)) }));

    this.#chart.draw("Network diagram", (svg, width, height, em) => {
      const roomy = Math.min(0.8 * em, 0.19 * Math.sqrt((width * height) / buses.length));
      const radius = isLarge ? 0.25 * em : buses.length > MOST_NUMBERED ? 0.3 * em : roomy;
      const size = [width, height, 1.3 * radius + em, isLarge ? 0 : Math.max(3.3 * radius, 2.6 * roomy)];
      const points = this.#map ? project(placed, ...size) : fit(placed, ...size);
      const paint = () => {
        const [scale, [dx, dy]] = isLarge ? [this.#zoom.scale(), this.#zoom.translate()] : [1, [0, 0]];
        const at = (bus) => [points.get(bus).x * scale + dx, points.get(bus).y * scale + dy];
        const seen = ([x, y]) => x > 0 && x < width && y > 0 && y < height;
        const near = buses.filter((bus) => seen(at(bus.id)));
        const shown = near.length > 4 * MOST_BUSES ? near.filter((bus) => bus.lolp) : near;
        svg.selectAll("*").remove();
        const lines = drawEdges(svg, edges, at, radius);
        drawBuses(svg, shown, at, radius, grid.lolp_limit, em);
        drawTags(svg, lines, near, at, { width, height, radius, em, limit: grid.lolp_limit });
      };
      svg.classed("large", isLarge);
      if (isLarge) svg.call(this.#zoom.on("zoom", paint));
      paint();
    });
  }

  /** All buses, or for a large grid those nearest to the overloads, the outages and the risk. */
  #ofInterest(out, risks, marks) {
    if (this.#buses.length <= MOST_BUSES) return this.#buses;
    const edges = new Map(this.#edges.map((edge) => [edge.id, edge]));
    const overloaded = [...marks].filter(([, { loading }]) => loading > 1).sort(byLoading);
    const places = [
      ...overloaded.map(([id]) => edges.get(id)),
      ...[...this.#edges, ...this.#network.generators].filter(({ id }) => out.has(id)),
      ...[...risks].sort((a, b) => b[1] - a[1]).map(([bus]) => ({ bus })),
    ];
    const seeds = places
      .filter(Boolean)
      .slice(0, MOST_SEEDS)
      .flatMap((place) => place.bus ?? [place.from_bus, place.to_bus])
      .filter((bus) => this.#neighbours.has(bus))
      .sort();
    const near = hops(this.#neighbours, seeds.length ? seeds : [this.#buses[0]]);
    return [...near.keys()].slice(0, BUSES_OF_A_PART);
  }

  #place(buses) {
    if (buses.length !== this.#placed.size || !buses.every((bus) => this.#placed.has(bus))) {
      this.#placed = layOut(buses, neighboursOf(buses, this.#edges));
    }
    return this.#placed;
  }
}

const byLoading = ([, a], [, b]) =>
  (b.kind === "overloaded") - (a.kind === "overloaded") || b.loading - a.loading;

/** By branch, the most urgent thing to say of it. Later entries replace earlier ones. */
function marksOf({ operating, horizons }, explanation) {
  const binding = Object.entries(explanation?.binding_branches ?? {}).filter(
    ([, { mean }]) => mean >= 0.01 * horizons[explanation.horizon].lolp.mean,
  );
  const loaded = Object.entries(operating?.loaded_branches ?? {});
  const over = (list = []) => list.filter(({ loading }) => loading > 1).reverse();
  return new Map([
    ...loaded.map(([id, loading]) => [id, { kind: "loaded", loading: Math.min(loading, 1) }]),
    ...binding.map(([id]) => [id, { kind: "binding" }]),
    ...over(operating?.overloads_after_trip).map((x) => [x.branch, { ...x, kind: "threatened" }]),
    ...over(operating?.overloads_now).map((x) => [x.branch, { ...x, kind: "overloaded" }]),
  ]);
}

function neighboursOf(buses, edges) {
  const neighbours = new Map(buses.map((bus) => [bus, []]));
  for (const { from_bus: from, to_bus: to } of edges) {
    if (!neighbours.has(from) || !neighbours.has(to)) continue;
    neighbours.get(from).push(to);
    neighbours.get(to).push(from);
  }
  return neighbours;
}
