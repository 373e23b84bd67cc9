// Each risk against its limit: response risk, LOLP by horizon, and a period's commitment risk.

import { byId, element, heading, patch, span } from "./dom.js";
import * as format from "./format.js";

const DECADES_BELOW_LIMIT = 6;

/** The risk that the limit is for: with a threshold, that of shedding more than it. */
export function watched(grid, risk) {
  const above = format.atThreshold(grid, risk);
  return above ? { ...above, mw: grid.threshold_mw } : format.flagged(risk);
}

/** What is accepted is allowed on top of the limit, as it is in alerts. */
export const limitAt = (grid, result, horizon) =>
  grid.lolp_limit + ((horizon === grid.focus && result.accepted_lolp) || 0);
export const responseLimit = (grid, result) => grid.lolp_limit + (result.accepted_response_lolp ?? 0);

const edns = (risk) => `EDNS ${format.estimate(format.flagged(risk, "edns_mw"))} MW`;

/** A figure, its gauge and how it stands, as parts of a card whose colour follows that. */
function judged(spec, title, lolp, limit, { result, stale }, ...more) {
  const standing = format.standing(lolp, limit, stale || result.condition_uncertain);
  const doubt = lolp.provisional ? "Still searching: " : "Not converged: ";
  const card = element(
    spec,
    title,
    element("p.figure", format.estimate(lolp)),
    gauge(lolp, limit),
    element(`p.standing.${standing.name}`, standing.label),
    element(
      `p.quiet.precision.${lolp.converged ? "converged" : ""}`,
      lolp.converged ? "95%: " : element("b.near", doubt),
      format.interval(lolp),
    ),
    more,
  );
  card.title = `95%: ${format.interval(lolp)}; limit ${format.number(limit)}`;
  card.dataset.standing = standing.name;
  return card;
}

function gauge(lolp, limit) {
  const place = d3.scale
    .log()
    .domain([limit / 10 ** DECADES_BELOW_LIMIT, 1])
    .clamp(true);
  const at = (value) => place(Math.max(value, Number.MIN_VALUE));
  const mark = span("i.limit", at(limit));
  mark.append(element("span", `limit ${format.number(limit).replace("1.0×", "")}`));
  return element("div.gauge", span("i.level", 0, at((!lolp.provisional && lolp.mean) || lolp.high)), mark);
}

export function showResponse(view) {
  const { grid, result } = view;
  const [card, response] = [byId("response"), result.operating?.response];
  card.hidden = !result.operating;
  card.classList.toggle("absent", !response);
  if (!response) {
    const why = "Not known: no ramp rates are given.";
    return void patch(card, heading("Reserve and response risk"), element("p.quiet", why));
  }
  const { minutes, reserve_mw: reserve } = response;
  const lolp = watched(grid, response);
  patch(
    card,
    element(
      "div",
      heading(`Reserve in ${minutes} min`),
      element(`p.figure.${reserve < 0 ? "above" : ""}`, format.number(reserve), element("small", " MW")),
      element("p.quiet", edns(response)),
    ),
    judged("div", heading(`Response risk${format.above(lolp.mw)}`), lolp, responseLimit(grid, result), view),
  );
}

export function showHorizons(view) {
  const { grid, result } = view;
  const cards = Object.entries(result.horizons).map(([name, risk]) => {
    const [lolp, limit, isFocus] = [watched(grid, risk), limitAt(grid, result, name), name === grid.focus];
    const others = [
      lolp.mw && `Any loss ${format.estimate(format.flagged(risk))}`,
      limit > grid.lolp_limit && `Accepted ${format.number(result.accepted_lolp)}`,
      ...Object.entries(risk.lolp_above ?? {})
        .filter(([, above]) => above !== format.atThreshold(grid, risk))
        .map(([mw, above]) => `>${mw} MW ${format.estimate(above)}`),
      edns(risk),
    ];
    const title = heading(format.lolpAt(name, lolp.mw), isFocus && "alerts");
    const aside = element(
      "p.quiet.others",
      others.map((words) => words && element("span", words)),
    );
    const card = judged(`article.card.horizon.${isFocus ? "focus" : ""}`, title, lolp, limit, view, aside);
    card.dataset.horizon = name;
    return card;
  });
  patch(byId("horizons"), cards);
}

export function showCommitmentRisk(view) {
  const { grid, period } = view;
  const lolp = watched(grid, period);
  const title = heading(
    `Commitment risk${format.above(lolp.mw)}`,
    `with the units that are planned · ${edns(period)}`,
  );
  patch(byId("horizons"), judged("article.card.commitment", title, lolp, grid.lolp_limit, view));
}
