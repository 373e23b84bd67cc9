// The one-line diagram: buses coloured by their LOLP, with outages and binding branches marked.

import { Chart, each } from "./chart.js";
import { byId } from "./dom.js";
import * as format from "./format.js";
import { fit, hops, layOut } from "./layout.js";

const MOST_BUSES = 120;
const BUSES_OF_A_PART = 50;
const MOST_LABELS = 40;
const RAMP = ["#3a4a5e", "#5b8fc4", "#e3c567", "#f2853d"];

export class Diagram {
  #chart = new Chart(byId("network"));
  #network;
  #edges;
  #neighbours;
  #placed;

  use(network) {
    this.#network = network;
    this.#edges = [
      ...network.branches,
      ...network.links.map((link) => ({ ...link, isLink: true })),
    ];
    this.#neighbours = neighboursOf(
      network.buses.map(({ id }) => id),
      this.#edges,
    );
    this.#placed = new Map();
  }

  show(grid, result, explanation) {
    const out = new Set((result.snapshot.outages ?? []).map(({ id }) => id));
    for (const group of this.#network.groups)
      if (out.has(group.id)) group.members.forEach((id) => out.add(id));
    const risks = new Map(
      Object.entries(explanation?.buses ?? {}).map(([id, share]) => [id, share.lolp.mean]),
    );
    const binding = new Set(
      Object.entries(explanation?.binding_branches ?? {})
        .filter(([, { mean }]) => mean >= 0.01 * result.horizons[explanation.horizon].lolp.mean)
        .map(([id]) => id),
    );
    const placed = this.#place(this.#ofInterest(out, risks));
    const total = this.#network.buses.length;
    byId("network-scope").textContent =
      placed.size < total
        ? `${placed.size} of ${format.number(total)} buses, around the risk and outages`
        : `at ${format.horizon(grid.focus)}`;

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
      .filter(
        (edge) =>
          edge.from_bus !== edge.to_bus && placed.has(edge.from_bus) && placed.has(edge.to_bus),
      )
      .map((edge) => ({ ...edge, isOut: out.has(edge.id), isBinding: binding.has(edge.id) }));

    this.#chart.draw("Network diagram", (svg, width, height, em) => {
      const radius = Math.min(0.8 * em, 0.19 * Math.sqrt((width * height) / buses.length));
      const points = fit(placed, width, height, 1.8 * em, 3.3 * radius);
      const at = (bus) => [points.get(bus).x, points.get(bus).y];
      drawEdges(svg, edges, at, radius);
      drawBuses(svg, buses, at, radius, grid.lolp_limit);
    });
  }

  /** All buses, or for a large grid those nearest to the risk and the outages. */
  #ofInterest(out, risks) {
    const { buses, generators } = this.#network;
    if (buses.length <= MOST_BUSES) return buses.map(({ id }) => id);
    const riskiest = [...risks]
      .sort((a, b) => b[1] - a[1])
      .slice(0, 5)
      .map(([id]) => id);
    const outages = [...this.#edges, ...generators].filter(({ id }) => out.has(id)).slice(0, 5);
    const seeds = [...riskiest, ...outages.flatMap((x) => x.bus ?? [x.from_bus, x.to_bus])].sort();
    const near = hops(this.#neighbours, seeds.length ? seeds : [buses[0].id]);
    return [...near.keys()].slice(0, BUSES_OF_A_PART);
  }

  #place(buses) {
    if (buses.length !== this.#placed.size || !buses.every((bus) => this.#placed.has(bus))) {
      this.#placed = layOut(buses, neighboursOf(buses, this.#edges));
    }
    return this.#placed;
  }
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

function drawEdges(svg, edges, at, radius) {
  const corridors = d3
    .nest()
    .key((edge) => JSON.stringify([edge.from_bus, edge.to_bus].sort()))
    .entries(edges);
  const lines = corridors.flatMap(({ key, values }) => {
    const [[x1, y1], [x2, y2]] = JSON.parse(key).map(at);
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    return values.map((edge, i) => {
      const aside =
        ((i - (values.length - 1) / 2) * Math.min(0.6, 2 / values.length) * radius) / length;
      const [dx, dy] = [aside * (y1 - y2), aside * (x2 - x1)];
      return { ...edge, x1: x1 + dx, y1: y1 + dy, x2: x2 + dx, y2: y2 + dy };
    });
  });
  const drawn = each(svg, "line", lines).attr("class", "edge");
  for (const end of ["x1", "y1", "x2", "y2"]) drawn.attr(end, (line) => line[end]);
  drawn.classed({
    link: (e) => e.isLink,
    binding: (e) => e.isBinding,
    out: (e) => e.isOut,
    idle: (e) => !e.in_service,
  });
  drawn.append("title").text((edge) => `${edge.id}: ${edge.from_bus} to ${edge.to_bus}`);
  each(
    svg,
    "text",
    lines.filter((line) => line.isOut),
  )
    .attr({
      class: "tag out",
      x: (l) => (l.x1 + l.x2) / 2,
      y: (l) => (l.y1 + l.y2) / 2,
      dy: "0.35em",
    })
    .text((line) => `✕ ${line.id}`);
}

function drawBuses(svg, buses, at, radius, limit) {
  const colour = d3.scale
    .log()
    .domain([1e-6, 1e-2, 1e-1, 1].map((share) => share * limit))
    .range(RAMP)
    .clamp(true);
  const worst = buses.filter((bus) => bus.lolp > 0).sort((a, b) => b.lolp - a.lolp);
  const drawn = each(svg, "g", buses).attr({
    class: "bus",
    transform: (bus) => `translate(${at(bus.id)})`,
  });
  drawn
    .append("title")
    .text(
      (bus) => `Bus ${bus.id}: ${bus.lolp ? `LOLP ${format.number(bus.lolp)}` : "no loss found"}`,
    );
  drawn
    .filter((bus) => bus.generates)
    .append("circle")
    .attr({ class: "unit", r: 1.28 * radius });
  drawn
    .append("circle")
    .attr({ r: radius, fill: (bus) => (bus.lolp ? colour(bus.lolp) : RAMP[0]) });

  const fits = (bus) => bus.id.length <= 3;
  drawn
    .filter(fits)
    .append("text")
    .attr({ dy: "0.35em", "font-size": (bus) => (bus.id.length < 3 ? 1 : 0.9) * radius })
    .classed("on-bright", (bus) => bus.lolp > 1e-3 * limit)
    .text((bus) => bus.id);
  const isNamed = (bus) =>
    !fits(bus) && (buses.length <= MOST_LABELS || worst.slice(0, 8).includes(bus));
  drawn
    .filter((bus) => isNamed(bus) || bus.lolp > limit)
    .append("text")
    .attr({ class: (bus) => (bus.lolp > limit ? "tag above" : "tag"), y: -1.5 * radius })
    .text((bus) => (bus.lolp > limit ? "▲" : "") + (isNamed(bus) ? bus.id.slice(0, 18) : ""));
  each(
    svg,
    "text",
    buses.filter((bus) => bus.out.length),
  )
    .attr({
      class: "tag out",
      x: (bus) => at(bus.id)[0],
      y: (bus) => at(bus.id)[1] + 1.3 * radius,
      dy: "1em",
    })
    .text((bus) => `✕ ${format.some(bus.out, 2)}`);
}
