// The board's overloads.

import * as api from "./api.js";
import { byId, element, patch } from "./dom.js";
import * as format from "./format.js";
import { isOpened } from "./lists.js";
import { listsOf, noSolution, overloadLists } from "./overload-lists.js";
import { redraw } from "./redraw.js";

/** Shows a result's overloads. A result lists the worst, and the daemon is asked for the rest. */
export class Overloads {
  #whole = {};

  show(view, whatIf) {
    const { grid, result, explanation } = view;
    if (!result.operating) return void patch(byId("overloads"));
    const remedies = new Map((explanation?.remedies ?? []).map((each) => [each.trip, each]));
    const tryOut = (remedy) => whatIf.tryRemedy({ ...remedy, of: explanation.of });
    const { operating, rest } = view.elsewhen
      ? { operating: result.operating }
      : this.#complete(grid, result);
    const lists = overloadLists(
      "overloads",
      { ...result, operating },
      { remedies, tryOut: whatIf && tryOut, rest },
    );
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
      api
        .overloads(grid)
        .then(
          (found) => ({ found }),
          (error) => ({ error }),
        )
        .then((answer) => (this.#whole = { ...answer, key }))
        .then(redraw);
    }
    const { found, error } = this.#whole.key === key ? this.#whole : {};
    if (found?.timestamp === timestamp) return { operating: { ...operating, ...found } };
    return {
      operating,
      rest: error ? `The rest could not be had: ${error.message}` : "Working out the rest…",
    };
  }
}

function title({ result: { operating, condition_uncertain: uncertain }, stale, elsewhen }) {
  const {
    overloads_now_count: now,
    overloads_after_trip_count: after,
    overload_probability: chance,
  } = operating;
  const none = uncertain || stale ? "none known" : "none";
  return element(
    "h2",
    operating.power_flow === "ac" ? "Overloads, AC" : "Overloads",
    element(
      `span.${now ? "above" : "below"}`,
      `${now ? format.count(now) : none} ${elsewhen ? "then" : "now"}`,
    ),
    element(`span.${after ? "near" : "below"}`, `${after ? format.count(after) : none} on a trip`),
    chance > 0 && element("small", `chance of such a trip in 1 h: ${format.number(chance)}`),
  );
}
