// Stored results over time: the risks on a log scale, and under them the reserve and the overloads.

import { drawTimeAxis, linearAxis, logAxis } from "./axes.js";
import { each } from "./chart.js";
import { element } from "./dom.js";
import { eventsOf } from "./events.js";
import * as format from "./format.js";
import { components } from "./names.js";
import { LEAST_WIDTH_PX, followPointer } from "./pointer.js";
import { openPoint, pointsOf } from "./points.js";
import { zoneName } from "./times.js";

const LEAST_SPAN_MS = 60 * 1000;

const exact = (value) => value !== null && { mean: value, low: value, high: value, converged: true };
const RISKS = { share: 3, series: { lolp: (point) => point.lolp, response_lolp: (point) => point.response } };
const OTHERS = [
  { share: 1, title: "Reserve, MW", series: { reserve: (point) => exact(point.reserve_mw) } },
  {
    share: 1,
    title: "Overloads",
    series: {
      threatened: (point) => exact(point.overloads_after_trip),
      overloaded: (point) => exact(point.overloads_now),
    },
  },
];

export function drawMessage(chart, words) {
  chart.draw(words, (svg, width, height) =>
    svg
      .append("text")
      .attr({ class: "message", x: width / 2, y: height / 2 })
      .text(words),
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
  const valuesOf = (panel) =>
    Object.values(panel.series)
      .flatMap((of) => points.map(of))
      .filter(Boolean);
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
      const y =
        panel === RISKS
          ? logAxis(svg, within, values, grid.lolp_limit)
          : linearAxis(svg, within, values, panel.title);
      for (const [name, of] of Object.entries(panel.series)) {
        drawSeries(svg.append("g").attr("class", name), points, of, extent, y, panel === RISKS);
      }
      top = within.bottom + gap;
    }
    drawTimeAxis(svg, box, x);
    drawMarkers(svg, box, eventsOf(points, grid.lolp_limit), x);
    if (shownAt)
      svg
        .append("line")
        .attr({ class: "shown", x1: x(shownAt), x2: x(shownAt), y1: box.top, y2: box.bottom });
    followPointer(svg, box, history, points, extent, (point) => openPoint(grid, history, point));
  });
}

/** Steps, each as long as its point lasts. A line across a gap would claim to know what happened. */
function drawSeries(svg, points, of, extent, y, hasBand) {
  const isSure = (point) =>
    of(point).converged !== false && !of(point).provisional && !point.condition_uncertain;
  const runs = [];
  points.forEach((point, i) => {
    const before = points[i - 1];
    if (!of(point)) return;
    if (!(before?.until === point.at && of(before) && isSure(before) === isSure(point))) runs.push([]);
    runs.at(-1).push(point);
  });
  const corners = (run) => run.flatMap((point) => extent(point).map((x) => ({ x, ...of(point) })));
  const height = ({ mean, high }) => y(mean ?? high);
  const band = d3.svg
    .area()
    .x(({ x }) => x)
    .y0(({ low }) => y(low))
    .y1(({ high }) => y(high));
  const line = d3.svg
    .line()
    .x(({ x }) => x)
    .y(height);
  const classed = (name, point) => `${name} ${isSure(point) ? "" : "unsure"}`;
  each(svg, "path", hasBand ? runs : []).attr({ class: "band", d: (run) => band(corners(run)) });
  each(svg, "path", runs).attr({ class: (run) => classed("series", run[0]), d: (run) => line(corners(run)) });
  // An unsure point is hollow. Where they are too close for that, the first stands for the rest.
  let freeFrom = -Infinity;
  const hasRoom = (point) => extent(point)[0] >= freeFrom && (freeFrom = extent(point)[0] + 8);
  const dotted = runs.flatMap((run) => (isSure(run[0]) ? run.slice(-1) : run.filter(hasRoom)));
  each(svg, "circle", hasBand ? dotted : [])
    .attr({ class: (point) => classed("dot", point), r: "0.27em" })
    .attr({ cx: (point) => extent(point)[0], cy: (point) => height(of(point)) });
}

function drawMarkers(svg, box, events, x) {
  const { em } = box;
  const marked = [
    ...Map.groupBy(
      events.filter((each) => each.isOutage || each.isLoss),
      ({ point }) => point.at,
    ).values(),
  ];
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
    if (overruns)
      label
        .attr({ x: 0.35 * em, "text-anchor": "end" })
        .text(at - length > freeFrom ? `${name} ${glyph}` : glyph);
    freeFrom = at + (overruns ? 0 : length) + 0.7 * em;
  }
}
