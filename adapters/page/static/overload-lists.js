// The tables of a result's overloads, each trip with its remedy. Under AC, voltages and unsolved trips too.

import { acceptedMark } from "./accepted.js";
import { switchedBy } from "./actions.js";
import { button, element, separated, table } from "./dom.js";
import * as format from "./format.js";
import { isOpened, shortened } from "./lists.js";
import { buses, placed } from "./names.js";
import { locatable, rowAt } from "./places.js";

const FIRST_ROWS = { now: 3, after: 3, voltages: 2, unsolved: 3 };

export const noSolution = (grid, operating) =>
  grid.power_flow === "ac" &&
  operating.power_flow !== "ac" &&
  element(
    "p.finding",
    element("b.above", "No AC solution: "),
    "the voltage may be near collapse. These flows are DC.",
  );

/** By kind, what is listed, and how many there are. A list may go on below the limit. */
export function listsOf(operating) {
  const { voltage_violations: voltages = [], unsolved_trips: unsolved = [] } = operating;
  const voltageCount = operating.voltage_violations_now_count + operating.voltage_violations_after_trip_count;
  const list = (items, count) => ({ items, total: Math.max(items.length, count || 0) });
  return {
    now: list(operating.overloads_now, operating.overloads_now_count),
    after: list(operating.overloads_after_trip, operating.overloads_after_trip_count),
    voltages: list(voltages, voltageCount),
    unsolved: list(unsolved, operating.unsolved_trips_count),
  };
}

/** The tables for a result. `name` tells its lists from those of another result on the page. */
export function overloadLists(name, result, { remedies = new Map(), tryOut, rest } = {}) {
  const lists = listsOf(result.operating);
  const section = (kind, items, draw) => {
    const [key, { total }] = [`${name} ${kind}`, lists[kind]];
    const [shown, more] = shortened(key, items, FIRST_ROWS[kind], { total });
    const isCut = isOpened(key) && shown.length === items.length && items.length < total;
    const remark = rest ?? `Only the worst ${items.length} of the ${format.count(total)} were kept.`;
    return items.length > 0 && element(`div.${kind}`, draw(shown), isCut && element("p.quiet", remark), more);
  };
  const mark = ({ trip, branch }) => acceptedMark(result, trip ? "overload_after_trip" : "overload", branch);
  const newFirst = (pairs) => [...pairs].sort((a, b) => Boolean(mark(a)) - Boolean(mark(b)));
  const pairRow = (pair) => {
    const { trip, branch, flow_mw: mw, loading } = pair;
    const figure = element(`b.${loading <= 1 ? "" : trip ? "near" : "above"}`, format.loading(loading));
    const cells = [[mark(pair), placed(branch)], format.number(Math.abs(mw)), figure];
    return trip
      ? rowAt({ components: [trip, branch] }, [placed(trip), ...cells])
      : rowAt({ components: [branch] }, cells);
  };
  const withRemedy = (pair, at, pairs) => {
    const isFirst = pairs.findIndex(({ trip }) => trip === pair.trip) === at;
    return [
      pairRow(pair),
      ...(isFirst && remedies.has(pair.trip) ? [remedyRow(remedies.get(pair.trip), result, tryOut)] : []),
    ];
  };
  const after = newFirst(lists.after.items);
  const worstOfEach = [...Map.groupBy(after, ({ trip }) => trip).values()].map(([worst]) => worst);
  return [
    section("now", newFirst(lists.now.items), (pairs) => [
      table(["Now", "MW", "Of rating"], pairs.map(pairRow)),
      doubtsOf(pairs, result).map((text) => element("p.quiet.near", `Note: ${text}`)),
    ]),
    section("unsolved", lists.unsolved.items, unsolvedTrips),
    // Until the list is opened each trip has one row, so that the worst does not crowd out the rest.
    section("after", isOpened(`${name} after`) ? after : worstOfEach, (pairs) =>
      table(["If this trips", "Branch", "MW", "Of emergency"], pairs.flatMap(withRemedy), "", 2),
    ),
    section("voltages", worstOfBothFirst(lists.voltages.items), voltageTable),
  ];
}

/** What the result assumes of these overloads, such as that one may be bad data. */
const doubtsOf = (overloads, { assumptions }) =>
  assumptions.filter((text) => overloads.some(({ branch }) => text.includes(`overload of ${branch} `)));

function remedyRow(remedy, result, tryOut) {
  const { trip, steps, clears, worst_loading: loading, update } = remedy;
  const cell = steps.length
    ? element(
        "td",
        element(`b.${clears ? "below" : "near"}`, clears ? "Then " : "Not enough: "),
        `${steps.join("; ")} → ${format.loading(loading)} of the normal rating `,
        tryOut && button("more", "What if", () => tryOut(remedy), `remedy for ${trip}`),
      )
    : element("td.quiet", "No switching found that helps");
  cell.colSpan = 4;
  const { components, switches } = switchedBy(update, result);
  return locatable(element("tr.remedy.explained", cell), { components: [trip, ...components], switches });
}

function unsolvedTrips(trips) {
  const named = trips.map((id) => locatable(element("span", placed(id)), { components: [id] }));
  return element(
    "p.finding",
    element("b.above", "Voltage may collapse "),
    "(no AC solution) if this trips: ",
    separated(named, ", "),
  );
}

/** Those now do not crowd out the worst on a trip. */
function worstOfBothFirst(voltages) {
  const leading = [voltages.find(({ trip }) => !trip), voltages.find(({ trip }) => trip)].filter(Boolean);
  return [...new Set([...leading, ...voltages])];
}

function voltageTable(voltages) {
  const rows = voltages.map(({ trip, bus, voltage_pu: pu, limit_pu: limit }) =>
    rowAt({ components: trip ? [trip] : [], buses: [bus] }, [
      trip ? ["If ", placed(trip), " trips"] : element("b", "Now"),
      buses.label(bus),
      limit.toFixed(3),
      element(`b.${trip ? "near" : "above"}`, pu.toFixed(3)),
    ]),
  );
  return table(["Voltage outside limits", "Bus", "Limit", "pu"], rows, "", 2);
}
