// What was shown at a past time, as a view for the board.

import * as api from "./api.js";
import { element } from "./dom.js";
import * as format from "./format.js";
import { redraw } from "./redraw.js";
import { zoned } from "./times.js";

const RETRY_MS = 10000;

/** Reads one record, and the network as it was switched then. */
export class Past {
  #asked = {};

  /** It has no `result` until the daemon has answered. */
  view(grid, time) {
    if (this.#asked.time !== time || performance.now() > this.#asked.retryAt) this.#ask(grid, time);
    const { record, network, error } = this.#asked;
    if (!record)
      return {
        elsewhen: element("b", error ? `That time cannot be shown: ${error.message}` : "Reading the record…"),
      };
    // It is judged by the limits of its own day.
    const { lolp_limit, threshold_mw, focus, power_flow } = record.basis.settings;
    const then = { ...grid, lolp_limit, threshold_mw, focus, power_flow, instability_limit: null };
    const remarks = [
      `Mode ${record.mode}, load ${format.megawatts(record.total_load_mw)}.`,
      record.age_seconds > grid.stale_after_seconds &&
        `Nothing newer came for at least ${format.duration(record.age_seconds)}.`,
      record.finished_later && "Its figures were finished afterwards.",
    ];
    return {
      grid: then,
      network,
      result: record,
      explanation: record.explanation && { ...record.explanation, of: record },
      unexplained: "Not worked out at the time.",
      stale: false,
      elsewhen: [
        element("b", `As it was at ${zoned(record.timestamp)}`),
        element("span", remarks.filter(Boolean).join(" ")),
      ],
    };
  }

  async #ask(grid, time) {
    const asked = (this.#asked = { time });
    try {
      const record = await api.record(grid, time);
      // An old snapshot may not fit a case that has been replaced since.
      asked.network = await api.network(grid, { at: time }).catch(() => api.network(grid));
      asked.record = record;
    } catch (error) {
      Object.assign(asked, { error, retryAt: performance.now() + RETRY_MS });
    }
    redraw();
  }
}
