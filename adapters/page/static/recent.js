// The small trend on the board: the day up to the live result, or the day around a past one.

import { Stored } from "./stored.js";
import { iso } from "./times.js";
import { TrendCard } from "./trend-card.js";

const HOUR_MS = 3600 * 1000;

/** The board's trend. */
export class RecentTrend {
  #card = new TrendCard("trend", "trend-title");
  #stored = new Stored();

  show({ grid, result }, isPast) {
    const at = Date.parse(result.timestamp);
    const [before, after] = isPast ? [12 * HOUR_MS, 12 * HOUR_MS] : [24 * HOUR_MS, 1000];
    const query = { from: iso(at - before), to: iso(at + after), horizon: grid.focus };
    this.#stored.follow(grid, `${grid.basis} ${isPast && at}`, query, isPast ? null : result);
    this.#card.show(grid, this.#stored, { shownAt: isPast ? at : undefined });
  }
}
