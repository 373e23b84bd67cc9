// The lines and circles of the network diagram, and what each says under the pointer.

import { each } from "./chart.js";
import * as format from "./format.js";
import * as names from "./names.js";

const RAMP = ["#3a4a5e", "#5b8fc4", "#e3c567", "#f2853d"];
const URGENCY = [undefined, "loaded", "binding", "threatened", "out", "overloaded"];
const MOST_RINGED = 12;

const urgency = ({ kind }) => URGENCY.indexOf(kind);

export const holdsItsId = (bus, { radius, em }) => bus.id.length <= 3 && radius > 0.5 * em;

export const loadingWords = ({ kind, loading, trip }) =>
  loading > 0 &&
  format.loading(loading) +
    (kind !== "threatened" ? "" : trip ? ` if ${names.components.short(trip)} trips` : " on a trip");

export function edgeWords(edge) {
  const [from, to] = [edge.from_bus, edge.to_bus].map(names.buses.short);
  return [`${names.components.text(edge.id)}: ${from} to ${to}`, loadingWords(edge)]
    .filter(Boolean)
    .join(", ");
}

export function busWords({ id, lolp, darkMw, out = [] }) {
  const facts = [
    darkMw > 0 && `${format.megawatts(darkMw)} lost`,
    lolp > 0 && `LOLP ${format.number(lolp)}`,
    out.length > 0 && `out: ${out.map(names.components.short).join(", ")}`,
  ];
  return [`Bus ${names.buses.text(id)}`, ...facts].filter(Boolean).join(" · ");
}

/** Parallel branches lie side by side. Gives the lines that are in view, the most urgent last. */
export function drawEdges(svg, edges, at, { width, height, radius, em, isCrowded }) {
  const corridors = Map.groupBy(edges, (edge) => [edge.from_bus, edge.to_bus].sort().join("\n"));
  const lines = [...corridors.values()].flatMap((parallel) => {
    const [[x1, y1], [x2, y2]] = [parallel[0].from_bus, parallel[0].to_bus].map(at);
    if (Math.max(x1, x2) < 0 || Math.min(x1, x2) > width || Math.max(y1, y2) < 0 || Math.min(y1, y2) > height)
      return [];
    const length = Math.hypot(x2 - x1, y2 - y1);
    const apart =
      (Math.min(0.6, 2 / parallel.length) * Math.min(Math.max(radius, 8), length / 4)) / (length || 1);
    return parallel.map((edge, i) => {
      const [dx, dy] = [y1 - y2, x2 - x1].map((across) => (i - (parallel.length - 1) / 2) * apart * across);
      return { ...edge, length, x1: x1 + dx, y1: y1 + dy, x2: x2 + dx, y2: y2 + dy };
    });
  });
  lines.sort((a, b) => urgency(a) - urgency(b) || (a.loading ?? 0) - (b.loading ?? 0));
  const draw = (some, classes) => {
    const drawn = each(svg, "line", some).attr("class", classes);
    for (const end of ["x1", "y1", "x2", "y2"]) drawn.attr(end, (line) => line[end]);
  };
  draw(
    lines.filter((line) => line.chosen),
    "halo",
  );
  draw(lines, ({ kind, isMain, isLink, in_service: isIn }) =>
    ["edge", kind, isMain && "main", isLink && "link", !isIn && "idle"].filter(Boolean).join(" "),
  );
  // A line too short to be seen gets a ring, if something is wrong with it.
  const short = lines.filter((line) => line.length < 2 * em);
  const worst = short.filter((line) => urgency(line) > urgency({ kind: "binding" })).slice(-MOST_RINGED);
  each(svg, "circle", [...short.filter((line) => line.contributes && isCrowded), ...worst])
    .attr({ class: (line) => `ring ${line.kind}`, r: (line) => (line.contributes ? 0.6 : 0.9) * em })
    .attr({ cx: (line) => (line.x1 + line.x2) / 2, cy: (line) => (line.y1 + line.y2) / 2 });
  return lines;
}

/** In a crowd, only the buses that have something to say. */
export function drawBuses(svg, buses, frame) {
  const { radius, limit, em, isCrowded } = frame;
  const colour = d3.scale
    .log()
    .domain([1e-6, 1e-2, 1e-1, 1].map((share) => share * limit))
    .range(RAMP)
    .clamp(true);
  const isNotable = (bus) =>
    bus.lolp > 0.1 * limit || bus.darkMw || bus.out.length || bus.behind.length || bus.chosen;
  const size = (bus) => (bus.darkMw || bus.lolp > limit ? Math.max(radius, 0.35 * em) : radius);
  const shown = buses
    .filter((bus) => !isCrowded || isNotable(bus))
    .sort((a, b) => a.darkMw - b.darkMw || a.lolp - b.lolp);
  const drawn = each(svg, "g", shown).attr({ class: "bus", transform: (bus) => `translate(${bus.at})` });
  const circle = (holds, classes, r) => drawn.filter(holds).append("circle").attr({ class: classes, r });
  circle(
    (bus) => bus.chosen,
    "halo",
    (bus) => size(bus) + 0.45 * em,
  );
  circle(
    (bus) => bus.darkMw && isCrowded,
    "ring dark",
    (bus) => size(bus) + 0.8 * em,
  );
  circle(
    (bus) => bus.generates,
    "unit",
    (bus) => Math.max(1.28 * size(bus), size(bus) + 2),
  );
  circle(
    () => true,
    (bus) => (bus.darkMw ? "dark" : null),
    size,
  ).attr("fill", (bus) => (bus.lolp ? colour(bus.lolp) : RAMP[0]));
  drawn
    .filter((bus) => holdsItsId(bus, frame))
    .append("text")
    .attr({ dy: "0.35em", "font-size": (bus) => (bus.id.length < 3 ? 1 : 0.9) * radius })
    .classed("on-bright", (bus) => bus.lolp > 1e-3 * limit || bus.darkMw)
    .text((bus) => bus.id);
}
