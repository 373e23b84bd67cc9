// What must read from across the room: the state, and what is wrong.

import { button, byId, element, fact, patch, separated } from "./dom.js";
import * as format from "./format.js";
import { openList } from "./lists.js";
import { components } from "./names.js";
import { outagesOf } from "./outages.js";
import { locatable } from "./places.js";
import { limitAt, responseLimit, watched } from "./risks.js";
import { openTab } from "./tabs.js";
import { raisedRatesOf } from "./weather.js";

const { STATES } = format;
const MOST_NAMED = 3;

export const stateGlyph = (name) => element(`span.glyph.${name}`, STATES[name].glyph);

/** The state in a word or two. `tone` is the state whose colour it takes. */
export function headlineOf({ result, stale }) {
  // Nothing need be out for a branch to be overloaded or load to be dark, and neither is normal.
  const isDark = Boolean(result.snapshot.changes?.interrupted);
  const isOverloaded = result.operating?.overloads_now_count > 0;
  const abnormal = result.state !== "risk" && (isOverloaded ? "Overloaded" : isDark && "Load interrupted");
  const tone = abnormal ? "contingency" : result.state;
  const words = result.shed_mw === null ? "No solution" : abnormal || format.stateLabel(result);
  // What may have missed a trip must not look like an all-clear.
  if (result.state !== "risk" && (stale || result.condition_uncertain)) {
    return { tone: "contingency", glyph: "?", words: stale ? "Not known" : "Uncertain", last: words };
  }
  return { tone, glyph: STATES[tone].glyph, words };
}

export function showState(view) {
  const { grid, result } = view;
  const { tone, glyph, words, last } = headlineOf(view);
  const { overloads_now_count: now, overloads_after_trip_count: after } = result.operating ?? {};
  const findings = [
    last && `Last known: ${last.toLowerCase()}`,
    result.shed_mw > 0 && `${format.megawatts(result.shed_mw)} shed`,
    result.interrupted_mw > 0
      ? `${format.megawatts(result.interrupted_mw)} interrupted`
      : result.snapshot.changes?.interrupted && "Interruption accepted",
    now > 0 && element("b.above", format.counted(now, "overload")),
    after > 0 &&
      element("span.near", `${now > 0 ? format.count(after) : format.counted(after, "overload")} on a trip`),
    ofVoltages(grid, result.operating),
    result.state !== "risk" && aboveLimit(grid, result),
    raisedRatesOf(result).length > 0 &&
      button("more.near", "Raised failure rates", () => openTab("to-do", "weather")),
    whatIsOut(result),
  ];
  const unsupplied =
    result.unsupplied_mw > 0 && fact("div", "Unsupplied", format.megawatts(result.unsupplied_mw));
  byId("state").dataset.state = tone;
  patch(
    byId("state"),
    element("p.headline", element("span.glyph", glyph), words),
    element("p.findings", separated(findings.filter(Boolean), " · ")),
    element("dl", margins(view), unsupplied, instability(grid, result.stability)),
  );
}

function ofVoltages(grid, operating) {
  if (!operating || grid.power_flow !== "ac") return null;
  const { voltage_violations_now_count: outside, unsolved_trips_count: unsolved } = operating;
  const findings = [
    operating.power_flow !== "ac" && "no AC solution",
    outside > 0 && `${format.counted(outside, "voltage")} outside limits`,
    unsolved > 0 && "voltage may collapse on a trip",
  ].filter(Boolean);
  return findings.length > 0 && element("b.above", findings.join(" · "));
}

/** Of the two risks that alerts watch. */
function aboveLimit(grid, result) {
  const risks = [
    ["LOLP", result.horizons[grid.focus], limitAt(grid, result, grid.focus)],
    ["Response risk", result.operating?.response, responseLimit(grid, result)],
  ];
  const above = risks.filter(
    ([, risk, limit]) => risk && format.standing(watched(grid, risk), limit).name === "above",
  );
  return (
    above.length > 0 && element("b.above", `${above.length > 1 ? "Both risks" : above[0][0]} above the limit`)
  );
}

export function whatIsOut(result) {
  const all = outagesOf(result);
  const out = all.filter(({ kind }) => kind !== "later");
  if (!out.length) return "Nothing out";
  const named = out.slice(0, MOST_NAMED).map(({ id, kind }) => {
    const words = components.short(id) + (kind === "planned" ? " (planned)" : "");
    return locatable(element("span", words), { components: [id] });
  });
  const showAll = () => {
    openList("outages");
    openTab("to-do", "outages");
  };
  const more = out.length > MOST_NAMED && [" ", button("more", `Show all ${all.length}`, showAll, "outages")];
  return element("span", "Out: ", separated(named, ", "), more);
}

function margins({ result, explanation, stale }) {
  const { n_minus_1_secure: secure = null, headroom_mw: headroom = null, complete } = explanation ?? {};
  const ifSure = (words) =>
    stale || result.condition_uncertain ? element("span.near", "? Not known") : words;
  const security = secure ? ifSure("✓ Secure") : element("span.near", "✕ Not secure");
  const room =
    headroom > 0
      ? ifSure(format.megawatts(headroom))
      : element("span.near", headroom === null ? "None" : format.megawatts(headroom));
  return [
    fact("div.explained", result.operating ? "N-1, redispatched" : "N-1", secure === null ? "…" : security),
    fact("div.explained", "Headroom", headroom === null && !complete ? "…" : room),
  ];
}

function instability(grid, stability) {
  if (grid.instability_limit === null) return null;
  if (!stability) return fact("div", "Instability", "No result");
  const probability = { ...stability.instability_probability, converged: stability.converged };
  const { name, label } = format.standing(probability, grid.instability_limit);
  const isOld = stability.age_seconds > grid.stale_after_seconds;
  const mark = isOld ? "Stale: " : name === "below" ? "" : `${label[0]} `;
  const value = element(`span.${name === "below" ? "" : name}`, mark, format.estimate(probability));
  return fact("div", `Instability in ${stability.period_hours} h`, value);
}
