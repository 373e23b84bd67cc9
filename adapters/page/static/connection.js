// What the daemon last said of the grid in the address: its settings, result and network.

import { gridName, pinGrid } from "./address.js";
import * as api from "./api.js";
import { redraw } from "./redraw.js";

const POLL_MS = 1000;

/** One clock stops while the computer sleeps, and the other can be set back. */
const clocks = () => [performance.now() / 1000, Date.now() / 1000];

/** All in a snapshot that can join or part buses, or put equipment in or out. */
function switchingOf({ outages = [], standby = [], in_service, switches, network }) {
  const ids = [outages, standby].map((list) => list.map(({ id }) => id).sort());
  return JSON.stringify([ids, in_service, switches, network]);
}

/** What was worked out for one result says nothing of another whose situation differs. */
export const situationOf = (result) => `${result.state} ${switchingOf(result.snapshot)}`;

/** Asks the daemon every second. */
export class Connection {
  grids = [];
  grid;
  network;
  result;
  /** The result's own, or one that stands in for it. `of` is the result that it explains. */
  explanation;
  /** Why the last poll failed, if it did. */
  error;
  #heardAt = clocks();
  #networkKey;

  constructor() {
    // The browser keeps the page for its Back button, and must not bring old figures back with it.
    addEventListener("pagehide", () => this.#forget());
    addEventListener("pageshow", () => (this.#heardAt = this.result ? this.#heardAt : clocks()));
  }

  get silentSeconds() {
    return Math.max(...clocks().map((now, i) => now - this.#heardAt[i]));
  }

  async poll() {
    const dueAt = performance.now() + POLL_MS;
    try {
      await this.#read();
    } catch (error) {
      if (!error.status) console.error(error);
      this.error = error;
    }
    redraw();
    setTimeout(() => this.poll(), dueAt - performance.now());
  }

  async #read() {
    const askedAt = clocks();
    const grid = await this.#readGrid();
    const result = await api.latest(grid).catch(api.noneIfMissing);
    const key = `${grid.basis} ${result && switchingOf(result.snapshot)}`;
    const network = key === this.#networkKey ? this.network : await api.network(grid);
    const explanation = result && this.#explanationFor(grid, result);
    Object.assign(this, { grid, network, result, explanation, error: undefined });
    [this.#networkKey, this.#heardAt] = [key, askedAt];
  }

  async #readGrid() {
    this.grids = (await api.grids()).grids;
    if (gridName() === null) pinGrid(this.grids[0].name);
    const grid = this.grids.find(({ name }) => name === gridName());
    if (grid?.basis !== this.grid?.basis) this.#forget();
    if (!grid) throw new api.Refusal(404, `there is no grid named ${gridName()}`);
    return grid;
  }

  /** An explanation follows its result by a moment. The last may stay until then, but not past a trip. */
  #explanationFor(grid, result) {
    const [own, last] = [result.explanation, this.explanation];
    const isAsFull = own && (own.complete || !last?.complete);
    const seconds = (Date.parse(result.timestamp) - Date.parse(last?.of.timestamp)) / 1000;
    const canStandIn = seconds <= grid.stale_after_seconds && situationOf(last.of) === situationOf(result);
    return canStandIn && !isAsFull ? last : own && { ...own, of: result };
  }

  #forget() {
    this.grid = this.network = this.result = this.explanation = this.#networkKey = undefined;
    redraw();
  }
}
