// What needs doing: the reserve, the overloads, and the actions that would help.

import { byId, element, fill, heading, table } from "./dom.js";
import * as format from "./format.js";
import { buses, components, placed } from "./names.js";
import { gauge, precision, watched } from "./summary.js";

const ROWS = 5;
const LEAST_REMEDIES = 3;
const VERBS = { start: "Start", recall: "Recall" };
const MEASURES = {
  overloads_now_count: "Overloads now",
  overload_probability: "Chance of an overload",
  excess_mw: "MW above limits",
  lolp: "Commitment risk",
  edns_mw: "EDNS, MW",
  "response.lolp": "Response risk",
  "response.edns_mw": "Response EDNS, MW",
};

export function showResponse(grid, result) {
  const { operating, condition_uncertain: uncertain } = result;
  const card = byId("response");
  const response = operating?.response;
  card.hidden = !operating;
  card.classList.toggle("absent", !response);
  if (!response) {
    const why = "Not known: no ramp rates are given.";
    return void fill(card, heading("Reserve and response risk"), element("p.quiet", why));
  }
  const { minutes, reserve_mw: reserve } = response;
  const lolp = watched(grid, response);
  const limit = grid.lolp_limit + (result.accepted_response_lolp ?? 0);
  const standing = format.standing(lolp, limit, uncertain);
  card.dataset.standing = standing.name;
  fill(
    card,
    element(
      "div",
      heading(`Reserve in ${minutes} min`),
      element(`p.figure.${reserve < 0 ? "above" : ""}`, format.number(reserve), element("small", " MW")),
      element("p.quiet", `EDNS ${format.estimate(format.flagged(response, "edns_mw"))} MW`),
    ),
    element(
      "div",
      heading(`Response risk${lolp.mw ? ` >${lolp.mw} MW` : ""}`),
      element("p.figure", format.estimate(lolp)),
      gauge(lolp, limit),
      element(`p.standing.${standing.name}`, standing.label),
      element("p.quiet", precision(lolp)),
    ),
  );
}

export function showOverloads({ operating, explanation, accepted = [] }) {
  byId("overloads").hidden = !operating;
  if (!operating) return;
  const { overloads_now_count: now, overloads_after_trip_count: after } = operating;
  const chance = operating.overload_probability;
  const isAccepted = ({ trip, branch }) =>
    accepted.some(
      ({ kind, id, applies }) =>
        applies && id === branch && kind === (trip === undefined ? "overload" : "overload_after_trip"),
    );
  // Only this result's own remedies are shown: an earlier one's may be for other switching.
  const remedies = new Map((explanation?.remedies ?? []).map((each) => [each.trip, each]));
  const listed = worst(operating, isAccepted, remedies);
  const unlisted = now - listed.filter(({ trip }) => trip === undefined).length;
  const rows = listed.map(({ trip, branch, flow_mw, loading, more }) => [
    trip === undefined ? element("b", "Now") : placed(trip),
    element(
      "span",
      isAccepted({ trip, branch }) && element("span.accepted", "accepted"),
      more > 0 && `${more + 1} branches, worst `,
      placed(branch),
    ),
    format.number(Math.abs(flow_mw)),
    element(`b.${loading <= 1 ? "" : trip === undefined ? "above" : "near"}`, format.loading(loading)),
  ]);
  const found = table(["If this trips", "Branch", "MW", "Of its limit"], rows, "No one trip overloads a branch.");
  [...found.querySelectorAll("tbody tr")].forEach((row, at) => {
    if (remedies.has(listed[at].trip)) row.after(remedyRow(remedies.get(listed[at].trip)));
  });
  fill(
    byId("overloads"),
    element(
      "h2",
      operating.power_flow === "ac" ? "Overloads, AC" : "Overloads",
      element(`span.${now ? "above" : "below"}`, `${now || "none"} now`),
      element(`span.${after ? "near" : "below"}`, `${after || "none"} on a trip`),
      chance > 0 && element("small", `chance of such a trip in 1 h: ${format.number(chance)}`),
    ),
    ...underAc(operating),
    found,
    unlisted > 0 && element("p.quiet", `And ${unlisted} more overloaded now.`),
  );
  for (const cell of byId("overloads").querySelectorAll("td")) cell.title = cell.textContent;
}

function remedyRow({ steps, clears, worst_loading: loading }) {
  const outcome = `${format.loading(loading)} of the rating`;
  const cell = steps.length
    ? element("td", element(`b.${clears ? "below" : "near"}`, clears ? "Then " : "Not enough: "), `${steps.join("; ")} → ${outcome}`)
    : element("td", element("b.near", "No switching found that helps"));
  cell.colSpan = 4;
  return element("tr.remedy", cell);
}

/** Trips with no solution and the worst voltages, each on a line. */
function underAc({ unsolved_trips: unsolved = [], voltage_violations: voltages = [], ...counts }) {
  const line = (tone, title, text) =>
    Object.assign(element("p.finding", element(`b.${tone}`, title), text), { title: text });
  const worstOf = (count, { trip, bus, voltage_pu: pu, limit_pu: limit }) =>
    `${count}, worst ${buses.text(bus)} at ${pu.toFixed(3)} pu (limit ${limit.toFixed(3)})` +
    (trip ? ` if ${components.text(trip)} trips` : "");
  const [now, after] = [voltages.find(({ trip }) => !trip), voltages.find(({ trip }) => trip)];
  const more = counts.unsolved_trips_count - unsolved.length;
  const names = unsolved.map(components.text).join(", ") + (more > 0 ? ` and ${more} more` : "");
  return [
    unsolved.length > 0 && line("above", "Voltage may collapse ", `(no AC solution) if this trips: ${names}`),
    now && line("above", "Voltages outside limits now: ", worstOf(counts.voltage_violations_now_count, now)),
    after && line("near", "Voltages on a trip: ", worstOf(counts.voltage_violations_after_trip_count, after)),
  ].filter(Boolean);
}

/** One row for each trip, so that the worst does not crowd out the rest, nor the accepted the new. */
function worst(operating, isAccepted, remedies) {
  const newFirst = (pairs) => [...pairs].sort((a, b) => isAccepted(a) - isAccepted(b));
  const [now, after] = [operating.overloads_now, operating.overloads_after_trip].map(newFirst);
  const trips = new Map();
  for (const pair of after) {
    if (!trips.has(pair.trip)) trips.set(pair.trip, { ...pair, more: 0 });
    else if (pair.loading > 1) trips.get(pair.trip).more++;
  }
  const present = now.slice(0, Math.max(ROWS - trips.size, 3));
  const all = [...present, ...trips.values()];
  all.sort((a, b) => (b.loading > 1) - (a.loading > 1));
  const remedied = all.filter(({ trip }) => remedies.has(trip)).slice(0, LEAST_REMEDIES);
  return all.filter((pair, at) => at < ROWS || remedied.includes(pair));
}

/** `open` takes an action's title and update. */
export function showActions(explanation, open) {
  const actions = explanation?.actions ?? [];
  const rows = actions.map((action) => {
    const button = element("button", "What if");
    button.onclick = () => open(deed(action), action.update);
    const worse =
      action.worsens.length > 0 &&
      element("span.near", ` · Worse: ${format.some(action.worsens.map(change), 1)}`);
    const gains = [action, ...action.also_lowers].slice(0, worse ? 1 : 2).map(change).join(" · ");
    const words = element("div", element("b", deed(action)), element("p.quiet", gains, worse));
    return element("li", words, button);
  });
  const none = explanation?.complete ? "None found that would clearly help." : "Working…";
  fill(
    byId("actions"),
    heading("Actions", "advice only: nothing is sent"),
    rows.length ? element("ol", rows) : element("p.quiet", none),
  );
}

export function deed({ kind, switching = [], components: named, lead_minutes: minutes, moves_mw: moves, moved_mw: moved }) {
  const steps = Object.entries(moves).map(
    ([id, mw]) => `${components.short(id)} ${mw > 0 ? "+" : ""}${format.number(mw)}`,
  );
  const wait = minutes > 0 ? ` (takes ${format.duration(60 * minutes)})` : "";
  return [
    switching.length && `Switch: ${switching.join("; ")}`,
    named.length && `${VERBS[kind]} ${named.map(components.short).join(", ")}${wait}`,
    steps.length && `Redispatch ${format.megawatts(moved)}: ${format.some(steps, steps.slice(0, 3).join().length > 36 ? 2 : 3)}`,
  ]
    .filter(Boolean)
    .join(". ");
}

export function change({ measure, before, after }) {
  const shown = measure.endsWith("_count") ? String : format.number;
  return `${measureName(measure)} ${shown(before)} → ${shown(after)}`;
}

function measureName(measure) {
  const [, at, index, mw] = measure.match(/^horizons\.(.+?)\.(lolp|edns_mw)(?:_above\.(.+))?$/) ?? [];
  const [plain, above] = measure.split("_above.");
  if (!at) return `${MEASURES[plain] ?? plain}${above ? ` >${above} MW` : ""}`;
  return index === "lolp" ? format.lolpAt(at, mw) : `EDNS at ${format.horizon(at)}, MW`;
}
