// The tables of the History page: what happened, the worst periods, and the time in each state.

import { button, byId, element, heading, patch, span, table } from "./dom.js";
import { eventsOf } from "./events.js";
import * as format from "./format.js";
import { inLine, inTable } from "./lists.js";
import { components, placed } from "./names.js";
import { openPoint, pointOf, pointsOf, timeWords } from "./points.js";
import { stateGlyph } from "./state.js";
import { time, zoneName } from "./times.js";

const OVERLOADED = "Overloaded";

const stateName = (name, label = format.STATES[name]?.label) =>
  name === OVERLOADED
    ? element("span", stateGlyph("contingency"), OVERLOADED)
    : element("span", stateGlyph(name), label);

const opener = (grid, history, point, words, key) =>
  button("more", words, () => openPoint(grid, history, point), `${key} ${point.timestamp}`);

export function showEvents(grid, history) {
  const byPoint = [...Map.groupBy(eventsOf(pointsOf(grid, history), grid.lolp_limit), ({ point }) => point)];
  const toRow = ([point, events]) => [
    opener(grid, history, point, time(point.at), "event"),
    events.map(({ tone, words, ids }) =>
      element("p", element(`span.${tone}`, words), inLine(`${words} ${point.at}`, ids.map(placed), 3)),
    ),
  ];
  const step =
    history.step_seconds && `each within the ${format.duration(history.step_seconds)} from its time`;
  const headers = [`Time, ${zoneName(history.to ?? undefined)}`, ""];
  patch(
    byId("events"),
    heading("What happened", ["newest first", step].filter(Boolean).join(" · ")),
    inTable("events", byPoint.reverse(), {
      first: 12,
      headers,
      toRow,
      whenEmpty: "Nothing changed.",
      wordy: 2,
    }),
  );
}

export function showWorst(grid, history) {
  const points = history.worst.map((point) => pointOf(grid, point));
  const estimate = (risk) => (risk ? format.estimate(risk) : "–");
  // By measure: its heading, and its cell for a point.
  const columns = Object.entries({
    lolp: [`LOLP${format.above(grid.threshold_mw)}`, (point) => estimate(point.lolp)],
    edns_mw: ["EDNS, MW", (point) => (point.converged ? "" : "≈") + format.number(point.edns_mw)],
    response_lolp: ["Response risk", (point) => estimate(point.response)],
    reserve_mw: ["Reserve, MW", (point) => format.number(point.reserve_mw)],
    overloads_now: ["Overloads", (point) => format.count(point.overloads_now)],
    overloads_after_trip: ["On a trip", (point) => format.count(point.overloads_after_trip)],
    worst_loading: ["Loading", (point) => (point.worst_loading ? format.loading(point.worst_loading) : "–")],
    interrupted_mw: ["Interrupted, MW", (point) => format.number(point.interrupted_mw)],
    total_load_mw: ["Load, MW", (point) => format.number(point.total_load_mw)],
  });
  const isKnown = (name, point) => (name === "interrupted_mw" ? point[name] > 0 : point[name] !== null);
  const shown = columns.filter(([name]) => points.some((point) => isKnown(name, point)));
  const rankedBy = history.measure.split("_above")[0];
  const rows = points.map((point) => [
    opener(grid, history, point, timeWords(point, history), "worst"),
    [
      stateName(
        point.state !== "risk" && point.overloads_now ? OVERLOADED : point.state,
        format.stateLabel(point),
      ),
      point.condition_uncertain && element("p.quiet.near", "uncertain"),
      !point.converged && element("p.quiet.near", "not converged"),
    ],
    inLine(`out at ${point.at}`, point.out.map(components.short), 2),
    ...shown.map(([name, [, cell]]) => element(name === rankedBy ? "b" : "span", cell(point))),
  ]);
  const isMerged = points.some(({ snapshots }) => history.step_seconds && snapshots > 1);
  const headers = [
    `Time, ${zoneName(history.to ?? undefined)}`,
    "State",
    "Out",
    ...shown.map(([, [header]]) => header),
  ];
  patch(
    byId("worst"),
    heading(
      "Worst periods",
      isMerged && "a row merges several snapshots, so its figures may be from different moments",
    ),
    table(headers, rows, "None stored.", 3),
  );
}

export function showTimeInState(history) {
  const {
    state_seconds: { normal, ...others },
    overloaded_seconds: overloaded,
    totals,
    points,
  } = history;
  const seconds = {
    normal: normal - overloaded.normal,
    ...(overloaded.normal && { [OVERLOADED]: overloaded.normal }),
    ...others,
  };
  const total = d3.sum(Object.values(seconds));
  const row = (name) => [
    stateName(name),
    element("div.share", span("i", 0, seconds[name] / total)),
    format.duration(seconds[name]),
    format.percent(seconds[name] / total),
  ];
  const unknown = (Date.parse(points.at(-1)?.timestamp) - Date.parse(points[0]?.timestamp)) / 1000 - total;
  const sums = [
    unknown > (history.step_seconds ?? 0) + 1 &&
      `Not counted, since over an hour passed between snapshots: ${format.duration(unknown)}`,
    totals.overloaded_seconds > 0 &&
      `Overloaded, in any state: ${format.duration(totals.overloaded_seconds)}`,
    totals.interrupted_mwh > 0 && `Load interrupted: ${format.number(totals.interrupted_mwh)} MWh`,
  ];
  patch(
    byId("time-in-state"),
    heading("Time in each state"),
    table(
      ["State", "", "Time", "Share"],
      total ? Object.keys(seconds).map(row) : [],
      "Too few snapshots to say.",
    ),
    sums.map((words) => words && element("p", words)),
  );
}
