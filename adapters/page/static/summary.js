// What must read from across the room: the state, and LOLP against its limit.

import { byId, element, fact, fill, span } from "./dom.js";
import * as format from "./format.js";
import { components } from "./names.js";

const { STATES } = format;
const DECADES_BELOW_LIMIT = 6;

export function showContext(result) {
  const load = `Load ${format.number(result.total_load_mw)} MW`;
  const parts = [`Mode ${result.mode}`, load, `${format.time(result.timestamp)} UTC`];
  fill(
    byId("context"),
    parts.map((part) => element("span", part)),
  );
}

export function showState(grid, result, explanation) {
  const unsolved = result.shed_mw === null;
  const outages = (result.snapshot.outages ?? []).map(({ id, kind }) =>
    components.text(id) + (kind === "planned" ? " (planned)" : ""),
  );
  const shed = result.shed_mw > 0 && `${format.number(result.shed_mw)} MW shed · `;
  const interrupted = result.interrupted_mw > 0 && `${format.megawatts(result.interrupted_mw)} interrupted`;
  const opened = (result.opened ?? []).map(({ id }) => components.text(id));
  const out = [
    outages.length > 0 && `Out: ${format.some(outages, 4)}`,
    opened.length > 0 && `Opened: ${format.some(opened, 3)}`,
  ];
  const overloaded = result.operating?.overloads_now_count > 0;
  // Nothing need be out for a branch to be overloaded or load to be dark, and neither is normal.
  const isDark = Boolean(result.snapshot.changes?.interrupted);
  const abnormal = result.state === "normal" && (isDark ? "Load interrupted" : overloaded && "Overloaded");
  const stated = unsolved ? "No solution" : abnormal || format.stateLabel(result);
  const { glyph } = STATES[abnormal ? "contingency" : result.state];
  // What may have missed a trip must not look like an all-clear.
  const doubted = result.condition_uncertain && result.state !== "risk";
  const unsupplied =
    result.unsupplied_mw > 0 && fact("div", "Unsupplied", format.megawatts(result.unsupplied_mw));
  byId("state").dataset.state = doubted || abnormal ? "contingency" : result.state;
  fill(
    byId("state"),
    element("p.headline", element("span.glyph", doubted ? "?" : glyph), doubted ? "Uncertain" : stated),
    element(
      "p.outages",
      doubted && `Last known: ${stated.toLowerCase()} · `,
      shed,
      interrupted ? `${interrupted} · ` : isDark && "Interruption accepted · ",
      overloaded && stated !== "Overloaded" && element("span", element("b.above", "Overloaded"), " · "),
      out.filter(Boolean).join(" · ") || "Nothing out",
    ),
    element("dl", margins(explanation, result.operating), unsupplied, instability(grid, result.stability)),
  );
}

export function showAssumptions({ assumptions }) {
  const line = (text) => Object.assign(element("p", `Assumes ${text}`), { title: text });
  fill(byId("assumptions"), assumptions.map(line));
}

function margins(explanation, operating) {
  const {
    n_minus_1_secure: secure = null,
    headroom_mw: headroom = null,
    complete,
  } = explanation ?? {};
  const security = secure ? "✓ Secure" : element("span.near", "✕ Not secure");
  const room = element(
    headroom > 0 ? "span" : "span.near",
    headroom === null ? "None" : format.megawatts(headroom),
  );
  return [
    fact("div.explained", operating ? "N-1, redispatched" : "N-1", secure === null ? "…" : security),
    fact("div.explained", "Headroom", headroom === null && !complete ? "…" : room),
  ];
}

function instability(grid, stability) {
  if (grid.instability_limit === null) return null;
  if (!stability) return fact("div", "Instability", "No result");
  const probability = stability.instability_probability;
  const { name, label } = format.standing(probability, grid.instability_limit);
  const isOld = stability.age_seconds > grid.stale_after_seconds;
  const mark = isOld ? "Stale: " : name === "below" ? "" : `${label[0]} `;
  const value = element(`span.${name === "below" ? "" : name}`, mark, format.estimate(probability));
  return fact("div", `Instability in ${stability.period_hours} h`, value);
}

/** The risk that the limit is for: with a threshold, that of shedding more than it. */
export function watched(grid, risk) {
  const above = format.atThreshold(grid, risk);
  return above ? { ...above, mw: grid.threshold_mw } : format.flagged(risk);
}

export const precision = (estimate) => [
  estimate.converged ? "95%: " : element("b.near", estimate.provisional ? "Still searching: " : "Not converged: "),
  format.interval(estimate),
];

export function showHorizons(grid, result) {
  const cards = Object.entries(result.horizons).map(([name, risk]) => {
    const lolp = watched(grid, risk);
    const accepted = name === grid.focus ? (result.accepted_lolp ?? 0) : 0;
    const standing = format.standing(lolp, grid.lolp_limit + accepted, result.condition_uncertain);
    const others = [
      lolp.mw && `Any loss ${format.estimate(format.flagged(risk))}`,
      accepted > 0 && `Accepted ${format.number(accepted)}`,
      ...Object.entries(risk.lolp_above ?? {})
        .filter(([, above]) => above !== format.atThreshold(grid, risk))
        .map(([mw, above]) => `>${mw} MW ${format.estimate(above)}`),
      `EDNS ${format.estimate(format.flagged(risk, "edns_mw"))} MW`,
    ];
    const card = element(
      "article.card.horizon",
      element("h2", format.lolpAt(name, lolp.mw), name === grid.focus && element("small", "alerts")),
      element("p.figure", format.estimate(lolp)),
      gauge(lolp, grid.lolp_limit + accepted),
      element(`p.standing.${standing.name}`, standing.label),
      element(`p.quiet.precision.${lolp.converged ? "converged" : ""}`, precision(lolp)),
      element(
        "p.quiet.others",
        others.filter(Boolean).map((words) => element("span", words)),
      ),
    );
    card.title = `95%: ${format.interval(lolp)}`;
    Object.assign(card.dataset, { horizon: name, standing: standing.name });
    card.classList.toggle("focus", name === grid.focus);
    return card;
  });
  fill(byId("horizons"), cards);
}

export function gauge(lolp, limit) {
  const place = d3.scale
    .log()
    .domain([limit / 10 ** DECADES_BELOW_LIMIT, 1])
    .clamp(true);
  const at = (value) => place(Math.max(value, Number.MIN_VALUE));
  const mark = span("i.limit", at(limit));
  mark.append(element("span", `limit ${format.number(limit).replace("1.0×", "")}`));
  return element("div.gauge", span("i.level", 0, at((!lolp.provisional && lolp.mean) || lolp.high)), mark);
}

export function showForecasts({ horizons, markov }) {
  const names = Object.keys(STATES);
  const cells = (states) =>
    names.map((name) =>
      element(
        `td.${name === names[0] ? "first" : ""}`,
        !states
          ? "–"
          : name === "risk"
            ? format.number(states[name])
            : format.percent(states[name]),
      ),
    );
  const heads = names.map((name) =>
    element(
      `th.${name === names[0] ? "first" : ""}`,
      stateGlyph(name),
      { contingency: "Cont.", risk: "Risk", normal: "Normal" }[name],
    ),
  );
  const models = ["Component model", "Markov chain"].map((name) =>
    Object.assign(element("th.model", name), { colSpan: names.length }),
  );
  const rows = Object.entries(horizons).map(([name, risk]) =>
    element(
      "tr",
      element("td", format.horizon(name)),
      cells(!risk.provisional && risk.states),
      cells(markov?.horizons[name]),
    ),
  );
  fill(
    byId("forecasts"),
    element("h2", "State forecast"),
    element(
      "table",
      element(
        "thead",
        element("tr", element("th"), models),
        element(
          "tr",
          element("th"),
          heads,
          heads.map((head) => head.cloneNode(true)),
        ),
      ),
      element("tbody", rows),
    ),
    markov && element("p.quiet", chainRemark(markov)),
  );
}

export const stateGlyph = (name) => element(`span.glyph.${name}`, STATES[name].glyph);

function chainRemark({ observed_transitions: steps, mttff_hours: hours }) {
  const first = hours > 0 ? `; mean time to first loss ${format.duration(3600 * hours)}` : "";
  return `The chain has seen ${Math.round(steps).toLocaleString("en-US")} steps${first}.`;
}
