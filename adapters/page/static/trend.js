// Stored results over time: the risks on a log scale, and under them the reserve and the overloads.

import { each } from "./chart.js";
import { element } from "./dom.js";
import { eventsOf } from "./events.js";
import * as format from "./format.js";
import { components } from "./names.js";
import { openPoint, pointsOf } from "./points.js";
import { fromTheWall, onTheWall, time, zoneName } from "./times.js";

const LEAST_SPAN_MS = 60 * 1000;
const MOST_DECADES = 12;
const LEAST_WIDTH_PX = 5;
const TICK_FORMAT = d3.time.format.utc.multi([
  ["%H:%M:%S", (reading) => reading.getUTCSeconds()],
  ["%H:%M", (reading) => reading.getUTCMinutes() || reading.getUTCHours()],
  ["%-d %b", (reading) => reading.getUTCMonth() || reading.getUTCDate() > 1],
  ["%Y", () => true],
]);

const exact = (value) => value !== null && { mean: value, low: value, high: value, converged: true };
const RISKS = { share: 3, series: { lolp: (point) => point.lolp, response_lolp: (point) => point.response } };
const OTHERS = [
  { share: 1, title: "Reserve, MW", series: { reserve: (point) => exact(point.reserve_mw) } },
  {
    share: 1,
    title: "Overloads",
    series: { threatened: (point) => exact(point.overloads_after_trip), overloaded: (point) => exact(point.overloads_now) },
  },
];

export function drawMessage(chart, words) {
  chart.draw(words, (svg, width, height) =>
    svg.append("text").attr({ class: "message", x: width / 2, y: height / 2 }).text(words),
  );
}

export function legendOf(grid, history, isFull) {
  const has = (name) => history.points.some((point) => point[name] !== null);
  const keyed = (key, words) => element("span", element(`i.key.${key}`), words);
  const step = history.step_seconds && `worst of each ${format.duration(history.step_seconds)}`;
  const remarks = [step, "95% band", "hollow if unsure", zoneName(history.to ?? undefined), "click to open"];
  return [
    keyed("lolp", format.lolpAt(history.horizon, grid.threshold_mw)),
    has("response_lolp_high") && keyed("response_lolp", "Response risk"),
    isFull && has("overloads_now") && [keyed("overloaded", "Overloads"), keyed("threatened", "On a trip")],
    element("small", (isFull ? remarks : [step]).filter(Boolean).join(" · ")),
  ];
}

/** `isFull` adds the reserve and the overloads. `shownAt` is a time to mark. */
export function drawTrend(chart, grid, history, { isFull = false, shownAt } = {}) {
  const points = pointsOf(grid, history);
  if (!points.length) return drawMessage(chart, "Nothing is stored for this period.");
  const valuesOf = (panel) => Object.values(panel.series).flatMap((of) => points.map(of)).filter(Boolean);
  const panels = [RISKS, ...(isFull ? OTHERS.filter((panel) => valuesOf(panel).length) : [])];

  chart.draw(`LOLP at ${history.horizon} over time`, (svg, width, height, em) => {
    const box = { left: 3.2 * em, right: width - 0.6 * em, top: 1.4 * em, bottom: height - 1.5 * em, em };
    const end = points.at(-1).until;
    const x = d3.scale.linear().domain([Math.min(points[0].at, end - LEAST_SPAN_MS), end]);
    x.range([box.left, box.right - LEAST_WIDTH_PX]);
    const extent = (point) => [x(point.at), x(point.until) + LEAST_WIDTH_PX * (point.until === point.at)];
    const gap = 1.6 * em;
    const unit = (box.bottom - box.top - gap * (panels.length - 1)) / d3.sum(panels, ({ share }) => share);
    let top = box.top;
    for (const panel of panels) {
      const within = { ...box, top, bottom: top + unit * panel.share };
      const values = valuesOf(panel).flatMap(({ mean, high }) => [mean, high]);
      const y = panel === RISKS ? logAxis(svg, within, values, grid.lolp_limit) : linearAxis(svg, within, values, panel.title);
      for (const [name, of] of Object.entries(panel.series)) {
        drawSeries(svg.append("g").attr("class", name), points, of, extent, y, panel === RISKS);
      }
      top = within.bottom + gap;
    }
    drawTimeAxis(svg, box, x);
    drawMarkers(svg, box, eventsOf(points, grid.lolp_limit), x);
    if (shownAt) svg.append("line").attr({ class: "shown", x1: x(shownAt), x2: x(shownAt), y1: box.top, y2: box.bottom });
    followPointer(svg, box, points, extent, (point) => pointWords(point, history), (point) => openPoint(grid, history, point));
  });
}

function drawAxis(svg, box, scale, ticks, words) {
  const axis = d3.svg.axis().scale(scale).orient("left").tickValues(ticks).tickFormat(words);
  axis.tickSize(box.left - box.right, 0).tickPadding(0.4 * box.em);
  svg.append("g").attr({ class: "axis", transform: `translate(${box.left},0)` }).call(axis);
}

/** Each axis gives the height of a value. */
function logAxis(svg, box, values, limit) {
  const [low, high] = d3.extent([...values.filter((value) => value > 0), limit]).map(Math.log10);
  const highest = Math.min(Math.ceil(high + 0.1), 0);
  const lowest = Math.max(Math.floor(low - 0.1), highest - MOST_DECADES);
  const scale = d3.scale.linear().domain([lowest, highest]).range([box.bottom, box.top]).clamp(true);
  const step = Math.ceil(((highest - lowest) * 1.5 * box.em) / Math.max(box.bottom - box.top, 1));
  drawAxis(svg, box, scale, d3.range(highest, lowest - 1, -step), (exponent) => (exponent ? format.powerOfTen(exponent) : "1"));
  const y = (value) => scale(Math.log10(value || Number.MIN_VALUE));
  const mark = svg.append("g").attr({ class: "limit", transform: `translate(0,${y(limit)})` });
  mark.append("line").attr({ x1: box.left, x2: box.right });
  mark.append("text").attr({ x: box.left + 0.4 * box.em, y: -0.35 * box.em }).text("limit");
  return y;
}

function linearAxis(svg, box, values, title) {
  const scale = d3.scale.linear().domain(d3.extent([...values, 0, 1])).range([box.bottom, box.top]);
  const [low, high] = scale.domain();
  const isZeroClear = scale(low) - scale(0) > box.em && scale(0) - scale(high) > box.em;
  drawAxis(svg, box, scale, [low, high, ...(isZeroClear ? [0] : [])], (value) => format.count(value).replace("-", "−"));
  svg.append("text").attr({ class: "panel", x: box.left + 0.4 * box.em, y: box.top - 0.35 * box.em }).text(title);
  return scale;
}

function drawTimeAxis(svg, box, x) {
  const wall = d3.time.scale.utc().domain(x.domain().map(onTheWall));
  const readings = wall.ticks(Math.min((box.right - box.left) / (7 * box.em), 10));
  const axis = d3.svg.axis().scale(x).tickValues(readings.map(fromTheWall).filter((at) => x(at) >= box.left));
  axis.tickFormat((at) => TICK_FORMAT(onTheWall(at))).tickSize(0.3 * box.em, 0);
  svg.append("g").attr({ class: "axis", transform: `translate(0,${box.bottom})` }).call(axis);
}

/** Steps, each as long as its point lasts. A line across a gap would claim to know what happened. */
function drawSeries(svg, points, of, extent, y, hasBand) {
  const isSure = (point) => of(point).converged !== false && !of(point).provisional && !point.condition_uncertain;
  const runs = [];
  points.forEach((point, i) => {
    const before = points[i - 1];
    if (!of(point)) return;
    if (!(before?.until === point.at && of(before) && isSure(before) === isSure(point))) runs.push([]);
    runs.at(-1).push(point);
  });
  const corners = (run) => run.flatMap((point) => extent(point).map((x) => ({ x, ...of(point) })));
  const height = ({ mean, high }) => y(mean ?? high);
  const band = d3.svg.area().x(({ x }) => x).y0(({ low }) => y(low)).y1(({ high }) => y(high));
  const line = d3.svg.line().x(({ x }) => x).y(height);
  const classed = (name, point) => `${name} ${isSure(point) ? "" : "unsure"}`;
  each(svg, "path", hasBand ? runs : []).attr({ class: "band", d: (run) => band(corners(run)) });
  each(svg, "path", runs).attr({ class: (run) => classed("series", run[0]), d: (run) => line(corners(run)) });
  // An unsure point is hollow. Where they are too close for that, the first stands for the rest.
  let freeFrom = -Infinity;
  const hasRoom = (point) => extent(point)[0] >= freeFrom && (freeFrom = extent(point)[0] + 8);
  const dotted = runs.flatMap((run) => (isSure(run[0]) ? run.slice(-1) : run.filter(hasRoom)));
  each(svg, "circle", hasBand ? dotted : [])
    .attr({ class: (point) => classed("dot", point), r: 3.5 })
    .attr({ cx: (point) => extent(point)[0], cy: (point) => height(of(point)) });
}

function drawMarkers(svg, box, events, x) {
  const { em } = box;
  const marked = [...Map.groupBy(events.filter((each) => each.isOutage || each.isLoss), ({ point }) => point.at).values()];
  const isCrowded = marked.length > (box.right - box.left) / (2 * em);
  let freeFrom = -Infinity;
  for (const [{ point, ids }] of marked) {
    const at = x(point.at);
    const marker = svg.append("g").attr({ class: `marker ${point.state}`, transform: `translate(${at},0)` });
    marker.append("line").attr({ y1: box.top - 0.3 * em, y2: isCrowded ? box.top : box.bottom });
    if (isCrowded || at < freeFrom) continue;
    const glyph = point.state === "risk" ? "■" : "▼";
    const name = ids.length > 1 ? `${ids.length} out` : ids.length ? components.short(ids[0]) : "loss";
    const label = marker.append("text").attr({ x: -0.35 * em, y: box.top - 0.45 * em });
    const length = label.text(`${glyph} ${name}`).node().getComputedTextLength();
    const overruns = at + length > box.right + em;
    if (overruns) label.attr({ x: 0.35 * em, "text-anchor": "end" }).text(at - length > freeFrom ? `${name} ${glyph}` : glyph);
    freeFrom = at + (overruns ? 0 : length) + 0.7 * em;
  }
}

/** When a point is for. One that merges snapshots says so. */
export const timeWords = (point, { step_seconds: step }) =>
  time(point.at) + (step && point.snapshots > 1 ? `, worst of ${format.count(point.snapshots)} in ${format.duration(step)}` : "");

function pointWords(point, history) {
  const facts = [
    timeWords(point, history),
    point.lolp && `LOLP ${format.estimate(point.lolp)}`,
    point.lolp?.converged === false && "not converged",
    point.condition_uncertain && "uncertain",
    point.response && `response ${format.estimate(point.response)}`,
    point.reserve_mw !== null && `reserve ${format.megawatts(point.reserve_mw)}`,
    point.overloads_now > 0 && format.counted(point.overloads_now, "overload"),
    point.out.length > 2 ? `${point.out.length} out` : point.out.length > 0 && `out: ${point.out.map(components.short).join(", ")}`,
  ];
  return facts.filter(Boolean).join(" · ");
}

/** The point that lasts under the pointer, or else the nearest. */
function followPointer(svg, box, points, extent, wordsOf, open) {
  const cursor = svg.append("g").attr("class", "cursor").style("display", "none");
  const shade = cursor.append("rect").attr({ y: box.top, height: Math.max(box.bottom - box.top, 0) });
  cursor.append("rect").attr({ class: "behind", width: "100%", height: box.top - 0.1 * box.em });
  const words = cursor.append("text").attr({ x: box.left, y: box.top - 0.4 * box.em });
  const pointed = () => {
    const [x] = d3.mouse(svg.node());
    const distance = (point) => {
      const [from, to] = extent(point);
      // A pointer just short of a wide step is aimed at its start, where the dot and the marker are.
      const early = to - from > 4 * LEAST_WIDTH_PX || point === points.at(-1) ? LEAST_WIDTH_PX : 0;
      return Math.max(from - early - x, x - to, 0);
    };
    return points.reduce((best, point) => (distance(point) <= distance(best) ? point : best));
  };
  svg.classed("trend", true).on("click", () => open(pointed()));
  svg.on("mouseleave", () => cursor.style("display", "none"));
  svg.on("mousemove", () => {
    const point = pointed();
    const [from, to] = extent(point);
    cursor.style("display", null);
    shade.attr({ x: from, width: Math.max(to - from, 2) });
    words.text(wordsOf(point)).attr({ textLength: null, lengthAdjust: "spacingAndGlyphs" });
    words.attr("textLength", Math.min(words.node().getComputedTextLength(), box.right - box.left));
  });
}
