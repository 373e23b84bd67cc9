// Overloads now and on a trip, each trip with its remedy. Under AC, voltages and unsolved trips too.

import { switchedBy } from "./actions.js";
import * as api from "./api.js";
import { button, byId, element, patch, table } from "./dom.js";
import * as format from "./format.js";
import { inLine, isOpened, shortened } from "./lists.js";
import { buses, placed } from "./names.js";
import { acceptedMark } from "./outages.js";
import { locatable, rowAt } from "./places.js";
import { redraw } from "./redraw.js";

const FIRST_ROWS = { now: 3, after: 3, voltages: 2, unsolved: 3 };

/** Shows a result's overloads. A result lists the worst, and the daemon is asked for the rest. */
export class Overloads {
  #whole = {};

  show(view, whatIf) {
    const { grid, result, explanation } = view;
    if (!result.operating) return void patch(byId("overloads"));
    // Only this result's own remedies are shown: an earlier one's may be for other switching.
    const remedies = new Map((result.explanation?.remedies ?? []).map((each) => [each.trip, each]));
    const tryOut = (remedy) => whatIf.tryRemedy({ ...remedy, of: explanation.of });
    const { operating, rest } = view.elsewhen ? { operating: result.operating } : this.#complete(grid, result);
    const lists = overloadLists("overloads", { ...result, operating }, { remedies, tryOut: whatIf && tryOut, rest });
    patch(byId("overloads"), title(view), noSolution(grid, operating), lists);
  }

  /** Once a list that was cut short has been opened, the whole of it. `rest` says why not yet. */
  #complete(grid, { operating, timestamp }) {
    const isWanted = Object.entries(listsOf(operating)).some(
      ([kind, { items, total }]) => items.length < total && isOpened(`overloads ${kind}`),
    );
    const key = JSON.stringify([timestamp, operating.excess_mw]);
    if (isWanted && this.#whole.key !== key && !this.#whole.asking) {
      this.#whole = { asking: true };
      api.overloads(grid)
        .then((found) => ({ found }), (error) => ({ error }))
        .then((answer) => (this.#whole = { ...answer, key }))
        .then(redraw);
    }
    const { found, error } = this.#whole.key === key ? this.#whole : {};
    if (found?.timestamp === timestamp) return { operating: { ...operating, ...found } };
    return { operating, rest: error ? `The rest could not be had: ${error.message}` : "Working out the rest…" };
  }
}

function title({ result: { operating, condition_uncertain: uncertain }, stale }) {
  const { overloads_now_count: now, overloads_after_trip_count: after, overload_probability: chance } = operating;
  const none = uncertain || stale ? "none known" : "none";
  return element(
    "h2",
    operating.power_flow === "ac" ? "Overloads, AC" : "Overloads",
    element(`span.${now ? "above" : "below"}`, `${now ? format.count(now) : none} now`),
    element(`span.${after ? "near" : "below"}`, `${after ? format.count(after) : none} on a trip`),
    chance > 0 && element("small", `chance of such a trip in 1 h: ${format.number(chance)}`),
  );
}

export const noSolution = (grid, operating) =>
  grid.power_flow === "ac" &&
  operating.power_flow !== "ac" &&
  element("p.finding", element("b.above", "No AC solution: "), "the voltage may be near collapse. These flows are DC.");

/** By kind, what is listed, and how many there are. A list may go on below the limit. */
function listsOf(operating) {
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
  const section = (kind, items, draw, first = FIRST_ROWS[kind]) => {
    const [key, { total }] = [`${name} ${kind}`, lists[kind]];
    const [shown, more] = shortened(key, items, first, { total });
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
    return trip ? rowAt({ components: [trip, branch] }, [placed(trip), ...cells]) : rowAt({ components: [branch] }, cells);
  };
  const withRemedy = (pair, at, pairs) => {
    const isFirst = pairs.findIndex(({ trip }) => trip === pair.trip) === at;
    return [pairRow(pair), ...(isFirst && remedies.has(pair.trip) ? [remedyRow(remedies.get(pair.trip), result, tryOut)] : [])];
  };
  const after = newFirst(lists.after.items);
  const worstOfEach = [...Map.groupBy(after, ({ trip }) => trip).values()].map(([worst]) => worst);
  return [
    section("now", newFirst(lists.now.items), (pairs) => table(["Now", "MW", "Of rating"], pairs.map(pairRow))),
    section("unsolved", lists.unsolved.items, unsolvedTrips),
    // Until the list is opened each trip has one row, so that the worst does not crowd out the rest.
    section("after", isOpened(`${name} after`) ? after : worstOfEach, (pairs) =>
      table(["If this trips", "Branch", "MW", "Of emergency"], pairs.flatMap(withRemedy), "", 2),
    ),
    section("voltages", worstOfBothFirst(lists.voltages.items), voltageTable),
  ];
}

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
  return locatable(element("tr.remedy", cell), { components: [trip, ...components], switches });
}

function unsolvedTrips(trips) {
  const named = trips.map((id) => locatable(element("span", placed(id)), { components: [id] }));
  const list = inLine("every unsolved trip", named, Infinity);
  return element("p.finding", element("b.above", "Voltage may collapse "), "(no AC solution) if this trips: ", list);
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
