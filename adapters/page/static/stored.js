// A query of the history, kept up to date.

import * as api from "./api.js";
import { redraw } from "./redraw.js";

const LEAST_PAUSE_MS = 2000;
/** Earlier results are stored late after a burst, and are refined later still. */
const LONGEST_PAUSE_MS = 15000;
/** So that a long range does not keep the database busy. */
const PAUSE_PER_WORK = 10;

/** Holds the last answer, with the `query` that gave it, or else the `error`. */
export class Stored {
  history;
  query;
  error;
  #choice;
  #asked = {};

  /** `choice` is what the operator has asked for, and `query` what that comes to now. */
  follow(grid, choice, query, result) {
    if (choice !== this.#choice) {
      this.#choice = choice;
      [this.history, this.error, this.#asked] = [undefined, undefined, {}];
    }
    const { waiting, at, took, news } = this.#asked;
    const latest = result && JSON.stringify([query, result.timestamp, result.state, result.horizons]);
    const pause = news === latest && this.#hasReached(result) ? LONGEST_PAUSE_MS : LEAST_PAUSE_MS;
    if (!waiting && !(performance.now() - at < Math.max(pause, PAUSE_PER_WORK * took)))
      this.#ask(grid, query, latest);
  }

  /** A result reaches the database a moment after the page. */
  #hasReached(result) {
    if (!this.history) return false;
    const { points, step_seconds: step, to } = this.history;
    const newest = Date.parse(result?.timestamp);
    const isWithin = !this.query.to || newest <= Date.parse(to);
    return !result || !isWithin || Date.parse(points.at(-1)?.timestamp) + 1000 * (step ?? 0) >= newest;
  }

  async #ask(grid, query, news) {
    const [asked, start] = [(this.#asked = { waiting: true }), performance.now()];
    const answer = await api.history(grid, query).then(
      (history) => ({ history }),
      (error) => ({ error }),
    );
    if (asked !== this.#asked) return;
    const isSame = JSON.stringify(answer.history) === JSON.stringify(this.history);
    Object.assign(this, { query, error: answer.error, history: isSame ? this.history : answer.history });
    this.#asked = { news, at: performance.now(), took: answer.error ? 0 : performance.now() - start };
    redraw();
  }
}
