// What must read from across the room: the state, and LOLP against its limit.

import { byId, element, fill, span } from "./dom.js";
import * as format from "./format.js";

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
  const { label, glyph } = STATES[result.state];
  const unsolved = result.shed_mw === null;
  const outages = (result.snapshot.outages ?? []).map(({ id, kind }) =>
    kind === "planned" ? `${id} (planned)` : id,
  );
  const shed = result.shed_mw > 0 && `${format.number(result.shed_mw)} MW shed · `;
  byId("state").dataset.state = result.state;
  fill(
    byId("state"),
    element("p.headline", element("span.glyph", glyph), unsolved ? "No solution" : label),
    element("p.outages", shed, outages.length ? `Out: ${format.some(outages, 4)}` : "Nothing out"),
    element("dl", margins(explanation), instability(grid, result.stability)),
    result.assumptions.map((text) => element("p.assumption", `Assumes ${text}`)),
  );
}

const fact = (spec, name, ...value) => element(spec, element("dt", name), element("dd", ...value));

function margins(explanation) {
  const {
    n_minus_1_secure: secure = null,
    headroom_mw: headroom = null,
    complete,
  } = explanation ?? {};
  const security = secure ? "✓ Secure" : element("span.near", "✕ Not secure");
  const room = element(
    headroom > 0 ? "span" : "span.near",
    headroom === null ? "None" : `${format.number(headroom)} MW`,
  );
  return [
    fact("div.explained", "N-1", secure === null ? "…" : security),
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

export function showHorizons(grid, result) {
  const cards = Object.entries(result.horizons).map(([name, risk]) => {
    const standing = format.standing(risk.lolp, grid.lolp_limit);
    const card = element(
      "article.card.horizon",
      element(
        "h2",
        `LOLP ${name === "steady" ? "in the" : "at"} ${format.horizon(name)}`,
        name === grid.focus && element("small", "alerts"),
      ),
      element("p.figure", format.estimate(risk.lolp)),
      gauge(risk.lolp, grid.lolp_limit),
      element(`p.standing.${standing.name}`, standing.label),
      element(
        "p.quiet",
        risk.converged ? "95%: " : element("b.near", "Not converged: "),
        format.interval(risk.lolp),
      ),
      element("p.quiet", `EDNS ${format.estimate(risk.edns_mw)} MW`),
    );
    Object.assign(card.dataset, { horizon: name, standing: standing.name });
    card.classList.toggle("focus", name === grid.focus);
    return card;
  });
  fill(byId("horizons"), cards);
}

function gauge(lolp, limit) {
  const place = d3.scale
    .log()
    .domain([limit / 10 ** DECADES_BELOW_LIMIT, 1])
    .clamp(true);
  const at = (value) => place(Math.max(value, Number.MIN_VALUE));
  const mark = span("i.limit", at(limit));
  mark.append(element("span", `limit ${format.number(limit).replace("1.0×", "")}`));
  return element("div.gauge", span("i.level", 0, at(lolp.mean || lolp.high)), mark);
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
      cells(risk.states),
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
