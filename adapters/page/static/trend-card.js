// A card with a trend in it.

import { Chart } from "./chart.js";
import { byId, patch } from "./dom.js";
import { zoneInUse } from "./times.js";
import { drawMessage, drawTrend, legendOf } from "./trend.js";

/** Keeps a chart and its title in step with a stored query. */
export class TrendCard {
  #chart;
  #title;
  #drawn = [];

  constructor(chart, title) {
    [this.#chart, this.#title] = [new Chart(byId(chart)), byId(title)];
  }

  show(grid, { history, error }, options) {
    const drawn = [history, error?.message, zoneInUse(), grid.lolp_limit, options.shownAt];
    if (drawn.every((part, at) => part === this.#drawn[at])) return;
    this.#drawn = drawn;
    patch(this.#title, history ? legendOf(grid, history, options.isFull) : "Trend");
    if (history) drawTrend(this.#chart, grid, history, options);
    else
      drawMessage(this.#chart, error ? `History is unavailable: ${error.message}` : "Reading the history…");
  }
}
