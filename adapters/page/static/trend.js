// LOLP and response risk over time on a log scale, with intervals, the limit and the outages.

import { each } from "./chart.js";
import * as format from "./format.js";

const LEAST_SPAN_MS = 60 * 1000;
const MOST_DECADES = 12;
const TICK_FORMAT = d3.time.format.utc.multi([
  ["%H:%M:%S", (time) => time.getUTCSeconds()],
  ["%H:%M", (time) => time.getUTCMinutes() || time.getUTCHours()],
  ["%-d %b", (time) => time.getUTCMonth() || time.getUTCDate() > 1],
  ["%Y", () => true],
]);

export function drawMessage(chart, words) {
  chart.draw(words, (svg, width, height) =>
    svg
      .append("text")
      .attr({ class: "message", x: width / 2, y: height / 2 })
      .text(words),
  );
}

/** With a threshold, a point's LOLP is that of shedding more than it; unknown if not stored. */
function watchedPoint(grid, point) {
  if (!(grid.threshold_mw > 0)) return point;
  const response = point.response_lolp_above;
  const unknown = { lolp: null, lolp_low: null, lolp_high: null };
  const responses = { response_lolp: response, response_lolp_low: response, response_lolp_high: response };
  return { ...point, ...unknown, ...responses, ...format.atThreshold(grid, point) };
}

export function drawTrend(chart, grid, history) {
  const points = history.points.map((point) => ({
    ...watchedPoint(grid, point),
    outages: [...new Set([...point.outages, ...point.opened])],
    at: Date.parse(point.timestamp),
  }));
  if (!points.length) return drawMessage(chart, "Nothing is stored for this period.");
  const gapMs = 1000 * Math.max(grid.stale_after_seconds, 1.5 * (history.step_seconds ?? 0));

  chart.draw(`LOLP at ${history.horizon} over time`, (svg, width, height, em) => {
    const box = {
      left: 2.8 * em,
      right: width - 0.6 * em,
      top: 1.5 * em,
      bottom: height - 1.5 * em,
    };
    const end = points.at(-1).at;
    const x = d3.time.scale.utc().domain([Math.min(points[0].at, end - LEAST_SPAN_MS), end]);
    x.range([box.left, box.right]);
    const [lowest, highest] = decades(points, grid.lolp_limit);
    const scale = d3.scale
      .linear()
      .domain([lowest, highest])
      .range([box.bottom, box.top])
      .clamp(true);
    const y = (value) => scale(Math.log10(value || Number.MIN_VALUE));

    drawAxes(svg, box, x, scale, em);
    for (const key of ["lolp", "response_lolp"]) {
      drawSeries(svg.append("g").attr("class", key), unbroken(points, key, gapMs), key, x, y);
    }
    const limit = svg
      .append("g")
      .attr({ class: "limit", transform: `translate(0,${y(grid.lolp_limit)})` });
    limit.append("line").attr({ x1: box.left, x2: box.right });
    limit
      .append("text")
      .attr({ x: box.left + 0.4 * em, y: -0.35 * em })
      .text("limit");
    drawOutages(svg, box, points, x, em);
    followPointer(svg, box, points, x, y, em);
  });
}

function decades(points, limit) {
  const values = points
    .flatMap((point) => [point.lolp, point.lolp_high, point.response_lolp, point.response_lolp_high])
    .filter((value) => value > 0);
  const [low, high] = d3.extent([...values, limit]).map(Math.log10);
  const highest = Math.min(Math.ceil(high + 0.1), 0);
  return [Math.max(Math.floor(low - 0.1), highest - MOST_DECADES), highest];
}

/** Runs of points with no gap in the feed. A line across a gap would claim to know what happened. */
function unbroken(points, key, gapMs) {
  const runs = [];
  points.forEach((point, i) => {
    if (point[key] == null) return;
    if (points[i - 1]?.[key] == null || point.at - points[i - 1].at > gapMs) runs.push([]);
    runs.at(-1).push(point);
  });
  return runs;
}

function drawAxes(svg, box, x, scale, em) {
  const [lowest, highest] = scale.domain();
  const step = Math.ceil(((highest - lowest) * 1.5 * em) / (box.bottom - box.top));
  const left = d3.svg
    .axis()
    .scale(scale)
    .orient("left")
    .tickValues(d3.range(highest, lowest - 1, -step));
  left.tickFormat((exponent) => (exponent ? format.powerOfTen(exponent) : "1"));
  left.tickSize(box.left - box.right, 0).tickPadding(0.4 * em);
  svg
    .append("g")
    .attr({ class: "axis", transform: `translate(${box.left},0)` })
    .call(left);
  const bottom = d3.svg
    .axis()
    .scale(x)
    .ticks(Math.min((box.right - box.left) / (8 * em), 8));
  bottom.tickFormat(TICK_FORMAT).tickSize(0.3 * em, 0);
  svg
    .append("g")
    .attr({ class: "axis", transform: `translate(0,${box.bottom})` })
    .call(bottom);
}

function drawSeries(svg, runs, key, x, y) {
  const at = (point) => x(point.at);
  const band = d3.svg.area().interpolate("step-after").x(at);
  band.y0((point) => y(point[`${key}_low`])).y1((point) => y(point[`${key}_high`]));
  const line = d3.svg
    .line()
    .interpolate("step-after")
    .x(at)
    .y((point) => y(point[key]));
  each(svg, "path", runs).attr({ class: "band", d: band });
  each(svg, "path", runs).attr({ class: "series", d: line });
  each(
    svg,
    "circle",
    runs.map((run) => run.at(-1)),
  ).attr({ class: "end", cx: at, cy: (p) => y(p[key]), r: 3.5 });
}

function drawOutages(svg, box, points, x, em) {
  const events = points
    .map((point, i) => ({
      ...point,
      fresh: point.outages.filter((id) => i && !points[i - 1].outages.includes(id)),
    }))
    .filter(
      (point, i) =>
        point.fresh.length || (point.state === "risk" && points[i - 1]?.state !== "risk"),
    );
  const isCrowded = events.length > (box.right - box.left) / (2 * em);
  let freeFrom = -Infinity;
  for (const event of events) {
    const marker = svg
      .append("g")
      .attr({ class: `marker ${event.state}`, transform: `translate(${x(event.at)},0)` });
    marker.append("line").attr({ y1: box.top - 0.3 * em, y2: isCrowded ? box.top : box.bottom });
    if (isCrowded || x(event.at) < freeFrom) continue;
    const glyph = event.state === "risk" ? "■" : "▼";
    const name = (event.fresh[0] ?? "loss") + (event.fresh.length > 1 ? "…" : "");
    const label = marker.append("text").attr({ x: -0.35 * em, y: box.top - 0.45 * em });
    const length = label.text(`${glyph} ${name}`).node().getComputedTextLength();
    const overruns = x(event.at) + length > box.right + em;
    if (overruns) {
      label.attr({ x: 0.35 * em, "text-anchor": "end" });
      label.text(x(event.at) - length > freeFrom ? `${name} ${glyph}` : glyph);
    }
    freeFrom = x(event.at) + (overruns ? 0 : length) + 0.7 * em;
  }
}

function followPointer(svg, box, points, x, y, em) {
  const cursor = svg.append("g").attr("class", "cursor").style("display", "none");
  const dot = cursor.append("circle").attr("r", 5);
  const words = cursor.append("text").attr({ x: box.left + 0.5 * em, y: box.bottom - 0.5 * em });
  const after = d3.bisector((point) => point.at).right;
  svg.on("mouseleave", () => cursor.style("display", "none"));
  svg.on("mousemove", () => {
    const point = points[Math.max(after(points, +x.invert(d3.mouse(svg.node())[0])) - 1, 0)];
    const lolp = format.estimate({ mean: point.lolp, high: point.lolp_high });
    const response =
      point.response_lolp == null ? "" : ` · response ${format.number(point.response_lolp)}`;
    const outages = point.outages.length ? `out: ${format.some(point.outages)}` : "nothing out";
    cursor.style("display", null);
    dot.attr({ cx: x(point.at), cy: y(point.lolp) });
    words.text(
      `${format.time(point.at)} · ${lolp}${response} · ${format.number(point.total_load_mw)} MW · ${outages}`,
    );
  });
}
