// The Verify page: what was forecast, beside what happened.

import { address, hashOf } from "./address.js";
import * as api from "./api.js";
import { Chart, each } from "./chart.js";
import { byId, element, fill, heading, offer, patch, table } from "./dom.js";
import * as format from "./format.js";
import { redraw } from "./redraw.js";
import { iso, time, zoned } from "./times.js";

const DAY_MS = 86400 * 1000;
/** Each answer may cost the daemon a pass over its history, so it is seldom asked for again. */
const KEPT_MS = 10 * 60 * 1000;
const RETRY_MS = 15 * 1000;
const RANGES = [["", "As the daemon is set"], ["30", "30 days"], ["90", "90 days"], ["all", "Everything"]];
const VERDICTS = {
  off: ["above", "▲ Clearly off"],
  holds: ["below", "✓ Holds"],
  undecided: ["quiet", "? Cannot tell"],
};
const SHOWN_QUANTILES = 5;
const MOST_DECADES = 5;

/** A range ends at the newest snapshot, which for a replay is long ago. */
function queryOf(days, result) {
  const end = result ? Date.parse(result.timestamp) : Date.now();
  return days ? { from: iso(days === "all" ? DAY_MS : end - days * DAY_MS) } : {};
}

/** The verdict, the tables behind it and the reliability diagrams. */
export class Verify {
  #range = Object.assign(element("select"), { autocomplete: "off" });
  #verdict = element("div");
  #tables = element("div.tables");
  #diagrams = element("section.card.diagrams");
  #asked = {};
  #drawn;

  constructor() {
    this.#range.onchange = () => (location.hash = hashOf({ verify: true, days: this.#range.value }));
    const top = element("section.card.verdict", this.#verdict, element("label", "Range", this.#range));
    fill(byId("verify"), top, this.#tables, this.#diagrams);
  }

  show({ grid, result }) {
    const days = RANGES.find(([value]) => value === address().days)?.[0] ?? "";
    const choice = JSON.stringify([grid.basis, days]);
    if (choice !== this.#asked.choice) this.#asked = { choice, due: 0 };
    if (performance.now() >= this.#asked.due) this.#ask(this.#asked, grid, queryOf(days, result));
    const { found, error } = this.#asked;
    offer(this.#range, RANGES, days);
    patch(this.#verdict, found ? verdictOf(found) : element("p.quiet", error?.message ?? "Reading the history…"));
    patch(this.#tables, found && tablesOf(found));
    this.#diagrams.hidden = !found?.reliability.length;
    if (found && found !== this.#drawn) drawDiagrams(this.#diagrams, (this.#drawn = found).reliability);
  }

  async #ask(asked, grid, query) {
    asked.due = Infinity;
    const answer = await api.verification(grid, query).then((found) => ({ found }), (error) => ({ error }));
    const due = performance.now() + (answer.error ? RETRY_MS : KEPT_MS);
    Object.assign(asked, { found: answer.found, error: answer.error, due });
    redraw();
  }
}

function marked(verdict) {
  const [tone, words] = VERDICTS[verdict];
  return element(`b.${tone}`, words);
}

function verdictOf(found) {
  const watched = `${format.counted(found.snapshots, "snapshot")} from ${time(found.first)} to ${zoned(found.last)}`;
  return [
    heading(marked(found.verdict), `${watched}; worked out at ${zoned(found.made_at)}`),
    element("p.says", found.says),
    found.notes.map((note) => element("p.quiet", `Note: ${note}.`)),
  ];
}

function tablesOf(found) {
  const ofChecks = ["", "Happened", "Expected", "Ratio", `${100 * found.confidence}% interval`, ""];
  const spread = found.forecasts.filter(({ passed }) => passed.length);
  const shares = (spread[0]?.passed ?? []).slice(0, SHOWN_QUANTILES).map(({ share }) => `${100 * share}%`);
  const states = Object.keys(format.STATES);
  return [
    ["The data in use", "outage data and forecast errors", ofChecks, found.checks.map(checkRow)],
    [
      "Forecast quantiles",
      "how often each was passed, on the harder side",
      ["", ...shares, "CRPS, MW", "Mean error, MW"],
      spread.map((x) => [
        `${x.quantity} at ${format.horizon(x.horizon)}`,
        ...x.passed.slice(0, SHOWN_QUANTILES).map(({ observed }) => format.percent(observed)),
        ...[x.crps_mw, x.mean_error_mw].map(format.number),
      ]),
    ],
    [
      "States",
      "that came, with those expected; a lower score is better",
      ["", ...states.map((state) => format.STATES[state].label), "Brier score", "Of no change"],
      found.states.map((x) => [
        `${x.model} at ${format.horizon(x.horizon)}`,
        ...states.map((state) => `${format.count(x.observed[state])} (${format.number(x.expected[state])})`),
        ...[x.brier_score, x.brier_score_of_no_change].map((score) => score.toFixed(4)),
      ]),
    ],
    ["New losses of load", "against the risk that was shown", ofChecks, found.loss_checks.map(checkRow)],
  ].map(
    ([title, remark, headers, rows]) =>
      rows.length > 0 && element("section.card", heading(title, remark), table(headers, rows)),
  );
}

/** With openings that have no cause, the count of known trips is no estimate. */
function checkRow({ name, observed, unexplained, expected, ratio, low, high, verdict }) {
  const counted = (value) => (Number.isInteger(value) ? format.count(value) : format.number(value));
  return [
    name,
    counted(observed) + (unexplained ? ` to ${counted(observed + unexplained)}` : ""),
    format.number(expected),
    format.number(unexplained > observed ? null : ratio),
    low === null ? "–" : `${format.number(low)} ${high === null ? "or more" : `to ${format.number(high)}`}`,
    marked(verdict),
  ];
}

function drawDiagrams(card, curves) {
  const figures = curves.map(({ name }) => element("figure", element("figcaption", name), element("div.chart")));
  const remark = "how often it happened, against the chance it was given; right odds lie on the dashed line";
  fill(card, heading("Reliability", remark), element("div", figures));
  curves.forEach(({ name, points }, at) =>
    new Chart(figures[at].lastChild).draw(name, (...frame) => drawCurve(points, ...frame)),
  );
}

/** Both scales are logarithmic, and their lowest line stands for that or less. */
function drawCurve(points, svg, width, height, font) {
  const least = Math.floor(Math.log10(d3.min(points, ({ forecast }) => forecast)));
  const exponents = d3.range(Math.min(Math.max(least, -MOST_DECADES), -2), 1);
  const [left, right, top, bottom] = [3 * font, width - font, font / 2, height - 1.6 * font];
  const scale = (...range) => {
    const linear = d3.scale.linear().domain([exponents[0], 0]).range(range).clamp(true);
    return (value) => linear(Math.log10(Math.max(value, 1e-300)));
  };
  const [x, y] = [scale(left, right), scale(bottom, top)];
  const [atX, atY] = [(exponent) => x(10 ** exponent), (exponent) => y(10 ** exponent)];
  const label = (exponent) => (exponent ? format.powerOfTen(exponent) : "1");
  const axes = svg.append("g").attr("class", "axis");
  each(axes, "line", exponents).attr({ x1: atX, x2: atX, y1: top, y2: bottom });
  each(axes, "line", exponents).attr({ x1: left, x2: right, y1: atY, y2: atY });
  each(axes, "text", exponents).attr({ x: atX, y: bottom + 1.3 * font, "text-anchor": "middle" }).text(label);
  each(axes, "text", exponents).attr({ x: left - font / 2, y: atY, dy: "0.3em", "text-anchor": "end" }).text(label);
  svg.append("line").attr({ class: "right", x1: left, y1: bottom, x2: right, y2: top });
  const marks = svg.append("g").attr("class", "lolp");
  const across = ({ forecast }) => x(forecast);
  each(marks, "line", points).attr({ class: "series", x1: across, x2: across, y1: (p) => y(p.low), y2: (p) => y(p.high) });
  each(marks, "circle", points).attr({ class: "dot", cx: across, cy: (p) => y(p.observed), r: 0.27 * font });
}
