// An old number must never look fresh. Age is the daemon's figure plus the time since it gave it,
// so it is right whatever this computer's clock says, and goes on growing if the daemon falls silent.

import { byId } from "./dom.js";
import { duration, time } from "./format.js";

const SILENT_SECONDS = 5;
const AHEAD_SECONDS = 120;

export class Freshness {
  #grid;
  #result;
  #error;
  #heardAt = clocks();

  constructor() {
    setInterval(() => this.#show(), 500);
  }

  heard(grid, result) {
    [this.#grid, this.#result, this.#error, this.#heardAt] = [grid, result, undefined, clocks()];
    this.#show();
  }

  failed(error) {
    this.#error = error;
    this.#show();
  }

  #show() {
    // One clock stops while the computer sleeps, and the other can be set back.
    const silent = Math.max(...clocks().map((now, i) => now - this.#heardAt[i]));
    const age = this.#result && this.#result.age_seconds + silent;
    const fault = this.#fault(silent, age);
    const problems = (this.#result ?? this.#grid)?.problems ?? [];
    const waiting = this.#grid && !this.#result && "Waiting for the first snapshot.";
    const words = [fault || waiting, ...problems].filter(Boolean).join(" · ");

    document.body.classList.toggle("stale", Boolean(fault));
    // Setting it anew would make a screen reader announce it again.
    if (byId("banner").textContent !== words) byId("banner").textContent = words;
    byId("banner").hidden = !words;
    byId("age").textContent = this.#result ? `Data ${duration(Math.max(age, 0))} old` : "No data";
    document.title = [fault && "STALE", this.#grid?.name, "gridrisk"].filter(Boolean).join(" · ");
  }

  #fault(silent, age) {
    const since = this.#result && `the snapshot of ${time(this.#result.timestamp)} UTC`;
    const shown = since ? ` The figures below are stale: they are for ${since}.` : "";
    if (this.#error?.status === 401) return `Enter the access token.${shown}`;
    if (this.#error?.status) return `NO DATA: ${this.#error.message}.${shown}`;
    if (this.#error || silent > SILENT_SECONDS) return `CONNECTION LOST.${shown}`;
    if (!this.#result) return null;
    if (age < -AHEAD_SECONDS)
      return `CLOCK FAULT: ${since} is dated in the future, so may be stale.`;
    if (this.#result.stale || age > this.#grid.stale_after_seconds) {
      return `STALE DATA: nothing has been assessed since ${since}.`;
    }
    return null;
  }
}

const clocks = () => [performance.now() / 1000, Date.now() / 1000];
