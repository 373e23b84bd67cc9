// What the daemon last said of the coming hours, and of the one period that is open.

import { address } from "./address.js";
import * as api from "./api.js";
import { redraw } from "./redraw.js";

const POLL_MS = 2000;

const identity = ({ timestamp, as_of: asOf, lolp }) => `${timestamp} ${asOf} ${lolp.mean}`;

/** Asks for the outlook while the board is shown. The live result does not wait for it. */
export class Outlook {
  #outlook;
  #wanted;
  #asked = {};
  #heardAt;
  #explained = {};

  /** The outlook, if there is one. `wanted` is the timestamp of the period to open. */
  follow({ grid, result, stale }, wanted) {
    if (!result || this.#outlook?.basis !== grid.basis) this.#outlook = undefined;
    this.#wanted = wanted;
    const isDue = this.#asked.wanted !== wanted || !(performance.now() - this.#asked.at < POLL_MS);
    if (result && isDue && !this.#asked.waiting) this.#ask(grid, wanted);
    this.#explain(grid);
    if (!this.#outlook) return undefined;
    // What was last heard stays, but not as if it were fresh.
    const silent = (performance.now() - this.#heardAt) / 1000;
    const age = this.#outlook.age_seconds + silent;
    const isStale = stale || this.#outlook.stale || this.#asked.failed || age > grid.stale_after_seconds;
    return { ...this.#outlook, age_seconds: age, stale: Boolean(isStale) };
  }

  /** The open period, with its explanation once that has come. */
  get opened() {
    const { periods, details } = this.#outlook ?? {};
    const period = this.#wanted && periods?.find(({ timestamp }) => timestamp === details);
    if (!period) return undefined;
    const { explanation, out, error } = this.#explained.of === identity(period) ? this.#explained : {};
    return { ...period, explanation, out, error };
  }

  async #ask(grid, wanted) {
    const [details, askedAt] = [wanted ?? "none", performance.now()];
    let failed = false;
    this.#asked.waiting = true;
    try {
      const outlook = await api.outlook(grid, { details }).catch(api.noneIfMissing);
      [this.#outlook, this.#heardAt] = [outlook && { ...outlook, details, basis: grid.basis }, askedAt];
      // When the open period lapses, the live view comes back.
      if (wanted && wanted === address().period && !this.opened) location.replace("#");
    } catch {
      failed = true;
    }
    this.#asked = { wanted, failed, at: performance.now() };
    redraw();
  }

  async #explain(grid) {
    const period = this.opened;
    if (!period || this.#explained.waiting || this.#explained.of === identity(period)) return;
    this.#explained = { waiting: true };
    const found = await api.period(grid, period.timestamp).catch((error) => ({ error: error.message }));
    this.#explained = { ...found, of: identity(period) };
    redraw();
  }
}
