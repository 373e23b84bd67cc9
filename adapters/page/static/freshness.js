// An old number must never look fresh. Age is the daemon's figure plus the time since it gave it,
// so it is right whatever this computer's clock says, and goes on growing if the daemon falls silent.

import { byId, patch } from "./dom.js";
import { duration } from "./format.js";
import { redraw } from "./redraw.js";
import { zoned } from "./times.js";

const SILENT_SECONDS = 5;
const AHEAD_SECONDS = 120;

/** Keeps the banner, the age and the title up to date, whether or not the daemon answers. */
export class Freshness {
  #connection;
  #isStale = false;

  constructor(connection) {
    this.#connection = connection;
    setInterval(() => this.#isStale !== this.show() && redraw(), 500);
  }

  /** Gives whether the live figures are stale. */
  show() {
    const { grid, result, silentSeconds: silent } = this.#connection;
    const age = result && result.age_seconds + silent;
    const fault = this.#fault(silent, age);
    const problems = (result ?? grid)?.problems ?? [];
    const waiting = grid && !result && "Waiting for the first snapshot.";
    const words = [fault || waiting, ...problems].filter(Boolean).join(" · ");

    document.body.classList.toggle("stale", Boolean(fault));
    patch(byId("banner"), words).hidden = !words;
    patch(byId("age"), result ? `Data ${duration(Math.max(age, 0))} old` : "No data");
    document.title = [fault && "STALE", grid?.name, "gridrisk"].filter(Boolean).join(" · ");
    return (this.#isStale = Boolean(fault));
  }

  #fault(silent, age) {
    const { grid, result, error } = this.#connection;
    const since = result && `the snapshot of ${zoned(result.timestamp)}`;
    const shown = since ? ` The live figures are stale: they are for ${since}.` : "";
    if (error?.status === 401) return `Enter the access token.${shown}`;
    if (error?.status) return `NO DATA: ${error.message}.${shown}`;
    if (error || silent > SILENT_SECONDS) return `CONNECTION LOST.${shown}`;
    if (!result) return null;
    if (age < -AHEAD_SECONDS) return `CLOCK FAULT: ${since} is dated in the future, so may be stale.`;
    if (result.stale || age > grid.stale_after_seconds) {
      return `STALE DATA: nothing has been assessed since ${since}.`;
    }
    return null;
  }
}
