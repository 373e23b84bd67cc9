// The axes of a trend. Each is drawn in a `box`, which has its four sides and the font's size `em`.

import * as format from "./format.js";
import { fromTheWall, onTheWall } from "./times.js";

const MOST_DECADES = 12;
const TICK_FORMAT = d3.time.format.utc.multi([
  ["%H:%M:%S", (reading) => reading.getUTCSeconds()],
  ["%H:%M", (reading) => reading.getUTCMinutes() || reading.getUTCHours()],
  ["%-d %b", (reading) => reading.getUTCMonth() || reading.getUTCDate() > 1],
  ["%Y", () => true],
]);

function drawAxis(svg, box, scale, ticks, words) {
  const axis = d3.svg.axis().scale(scale).orient("left").tickValues(ticks).tickFormat(words);
  axis.tickSize(box.left - box.right, 0).tickPadding(0.4 * box.em);
  svg
    .append("g")
    .attr({ class: "axis", transform: `translate(${box.left},0)` })
    .call(axis);
}

/** Each axis gives the height of a value. */
export function logAxis(svg, box, values, limit) {
  const [low, high] = d3.extent([...values.filter((value) => value > 0), limit]).map(Math.log10);
  const highest = Math.min(Math.ceil(high + 0.1), 0);
  const lowest = Math.max(Math.floor(low - 0.1), highest - MOST_DECADES);
  const scale = d3.scale.linear().domain([lowest, highest]).range([box.bottom, box.top]).clamp(true);
  const step = Math.ceil(((highest - lowest) * 1.5 * box.em) / Math.max(box.bottom - box.top, 1));
  drawAxis(svg, box, scale, d3.range(highest, lowest - 1, -step), (exponent) =>
    exponent ? format.powerOfTen(exponent) : "1",
  );
  const y = (value) => scale(Math.log10(value || Number.MIN_VALUE));
  const mark = svg.append("g").attr({ class: "limit", transform: `translate(0,${y(limit)})` });
  mark.append("line").attr({ x1: box.left, x2: box.right });
  mark
    .append("text")
    .attr({ x: box.left + 0.4 * box.em, y: -0.35 * box.em })
    .text("limit");
  return y;
}

export function linearAxis(svg, box, values, title) {
  const scale = d3.scale
    .linear()
    .domain(d3.extent([...values, 0, 1]))
    .range([box.bottom, box.top]);
  const [low, high] = scale.domain();
  const isZeroClear = scale(low) - scale(0) > box.em && scale(0) - scale(high) > box.em;
  drawAxis(svg, box, scale, [low, high, ...(isZeroClear ? [0] : [])], (value) =>
    format.count(value).replace("-", "−"),
  );
  svg
    .append("text")
    .attr({ class: "panel", x: box.left + 0.4 * box.em, y: box.top - 0.35 * box.em })
    .text(title);
  return scale;
}

export function drawTimeAxis(svg, box, x) {
  const wall = d3.time.scale.utc().domain(x.domain().map(onTheWall));
  const readings = wall.ticks(Math.min((box.right - box.left) / (7 * box.em), 10));
  const axis = d3.svg
    .axis()
    .scale(x)
    .tickValues(readings.map(fromTheWall).filter((at) => x(at) >= box.left));
  axis.tickFormat((at) => TICK_FORMAT(onTheWall(at))).tickSize(0.3 * box.em, 0);
  svg
    .append("g")
    .attr({ class: "axis", transform: `translate(0,${box.bottom})` })
    .call(axis);
}
