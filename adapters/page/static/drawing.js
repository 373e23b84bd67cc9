// The lines, circles and tags of the one-line diagram.

import { each } from "./chart.js";
import * as format from "./format.js";
import * as names from "./names.js";

const RAMP = ["#3a4a5e", "#5b8fc4", "#e3c567", "#f2853d"];
const URGENCY = [undefined, "loaded", "binding", "threatened", "out", "overloaded"];
const MOST_TAGS = 60;
const MOST_NAMED = 40;
const RISKIEST_NAMED = 6;
const LONGEST_NAME = 18;
const TAGGED_FROM = 0.85;

const urgency = ({ kind }) => URGENCY.indexOf(kind);
const fits = (bus, radius, em) => bus.id.length <= 3 && radius > 0.5 * em;

/** Parallel branches lie side by side. Gives the lines as drawn. */
export function drawEdges(svg, edges, at, radius) {
  const corridors = d3
    .nest()
    .key((edge) => JSON.stringify([edge.from_bus, edge.to_bus].sort()))
    .entries(edges);
  const lines = corridors.flatMap(({ key, values }) => {
    const [[x1, y1], [x2, y2]] = JSON.parse(key).map(at);
    const length = Math.hypot(x2 - x1, y2 - y1) || 1;
    return values.map((edge, i) => {
      const aside =
        ((i - (values.length - 1) / 2) * Math.min(0.6, 2 / values.length) * Math.max(radius, 8)) / length;
      const [dx, dy] = [aside * (y1 - y2), aside * (x2 - x1)];
      return { ...edge, x1: x1 + dx, y1: y1 + dy, x2: x2 + dx, y2: y2 + dy };
    });
  });
  lines.sort((a, b) => urgency(a) - urgency(b) || (a.loading ?? 0) - (b.loading ?? 0));
  const drawn = each(svg, "line", lines).attr("class", (line) => `edge ${line.kind ?? ""}`);
  for (const end of ["x1", "y1", "x2", "y2"]) drawn.attr(end, (line) => line[end]);
  drawn.classed({ link: (e) => e.isLink, idle: (e) => !e.in_service });
  drawn.append("title").text(({ id, from_bus: from, to_bus: to, loading, trip }) => {
    const when = trip === undefined ? "" : ` if ${names.components.text(trip)} trips`;
    const load = loading ? `, ${format.loading(loading)}${when}` : "";
    return `${names.components.text(id)}: ${names.buses.text(from)} to ${names.buses.text(to)}${load}`;
  });
  return lines;
}

export function drawBuses(svg, buses, at, radius, limit, em) {
  const colour = d3.scale
    .log()
    .domain([1e-6, 1e-2, 1e-1, 1].map((share) => share * limit))
    .range(RAMP)
    .clamp(true);
  const drawn = each(svg, "g", buses).attr({
    class: "bus",
    transform: (bus) => `translate(${at(bus.id)})`,
  });
  drawn.append("title").text(({ id, lolp }) => {
    return `Bus ${names.buses.text(id)}: ${lolp ? `LOLP ${format.number(lolp)}` : "no loss found"}`;
  });
  drawn
    .filter((bus) => bus.generates)
    .append("circle")
    .attr({ class: "unit", r: 1.28 * radius });
  drawn
    .append("circle")
    .attr({ r: radius, fill: (bus) => (bus.lolp ? colour(bus.lolp) : RAMP[0]) });
  drawn
    .filter((bus) => fits(bus, radius, em))
    .append("text")
    .attr({ dy: "0.35em", "font-size": (bus) => (bus.id.length < 3 ? 1 : 0.9) * radius })
    .classed("on-bright", (bus) => bus.lolp > 1e-3 * limit)
    .text((bus) => bus.id);
}

/** The most urgent first, and then as many others as have room. */
export function drawTags(svg, lines, buses, at, { width, height, radius, em, limit }) {
  const onLine = (line) => ({
    x: (line.x1 + line.x2) / 2,
    y: (line.y1 + line.y2) / 2,
    kind: line.kind,
    words: line.kind === "out" ? `✕ ${line.id}` : format.loading(line.loading),
  });
  const byBus = (bus, side, kind, words) => {
    const [x, y] = at(bus.id);
    return { x, y: y + side * (1.3 * radius + 0.5 * em), kind, words };
  };
  const tagged = lines.filter((line) => line.kind === "out" || line.loading >= TAGGED_FROM).reverse();
  const nameOf = (bus) => {
    const name = names.buses.short(bus.id);
    return name === bus.id && fits(bus, radius, em) ? "" : name.slice(0, LONGEST_NAME);
  };
  const atTrouble = new Set(
    tagged.flatMap((line) => (line.kind === "loaded" ? [] : [line.from_bus, line.to_bus])),
  );
  const tags = [
    ...tagged.filter((line) => line.kind !== "loaded").map(onLine),
    ...buses
      .filter((bus) => bus.out.length)
      .map((bus) => byBus(bus, 1, "out", `✕ ${format.some(bus.out, 2)}`)),
    ...buses.filter((bus) => bus.lolp > limit).map((bus) => byBus(bus, -1, "above", `▲${nameOf(bus)}`)),
    ...tagged.filter((line) => line.kind === "loaded").map(onLine),
    ...buses
      .filter((bus) => nameOf(bus) && !(bus.lolp > limit))
      .sort((a, b) => atTrouble.has(b.id) - atTrouble.has(a.id) || b.lolp - a.lolp)
      .slice(0, buses.length > MOST_NAMED ? atTrouble.size + RISKIEST_NAMED : MOST_NAMED)
      .map((bus) => byBus(bus, -1, "name", nameOf(bus))),
  ];

  const half = (tag) => (/%$/.test(tag.words) ? 0.34 : 0.22) * em * tag.words.length;
  const clash = (a, b) => Math.abs(a.x - b.x) < half(a) + half(b) && Math.abs(a.y - b.y) < 0.9 * em;
  const kept = [];
  for (const tag of tags) {
    if (tag.x < 0 || tag.x > width || tag.y < -2 * em || tag.y > height + 2 * em) continue;
    tag.x = Math.min(Math.max(tag.x, half(tag)), width - half(tag));
    // An outage or an overload steps aside rather than go unsaid.
    const steps = ["out", "above", "overloaded"].includes(tag.kind) ? [0, 1, -1] : [0];
    const places = steps.map((step) => ({ ...tag, y: tag.y + step * em }));
    const free = places.find((place) => !kept.some((other) => clash(place, other)));
    if (free && kept.length < MOST_TAGS) kept.push(free);
  }
  each(svg, "text", kept)
    .attr({ class: (tag) => `tag ${tag.kind}`, x: (tag) => tag.x, y: (tag) => tag.y, dy: "0.35em" })
    .text((tag) => tag.words);
}
