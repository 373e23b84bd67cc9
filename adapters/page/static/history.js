// Stored results: the day's trend on the live view, and any range on the history view.

import * as api from "./api.js";
import { Chart } from "./chart.js";
import { byId, element, fill, span, table } from "./dom.js";
import * as format from "./format.js";
import { components } from "./names.js";
import { stateGlyph } from "./summary.js";
import { drawMessage, drawTrend } from "./trend.js";

const HOUR_MS = 3600 * 1000;
const iso = (instant) => new Date(instant).toISOString();

function title(grid, horizon, history) {
  const step = history?.step_seconds
    ? `peak of each ${format.duration(history.step_seconds)}, `
    : "";
  const responds = history?.points.some((point) => point.response_lolp != null);
  const keyed = (key, words) => element("span", responds && element(`i.key.${key}`), words);
  return [
    keyed("lolp", format.lolpAt(horizon, grid.threshold_mw)),
    responds && keyed("response_lolp", "Response risk"),
    element("small", `${step}95% band, outages marked, UTC`),
  ];
}

export class LiveTrend {
  #chart = new Chart(byId("trend"));
  #busy = false;
  #behind = true;
  #askedAt = -Infinity;

  /** A result reaches the database a moment after the page, so this asks until it is there. */
  async refresh(grid, result, changed) {
    this.#behind ||= changed;
    if (this.#busy || !this.#behind || performance.now() - this.#askedAt < 1900) return;
    [this.#busy, this.#behind, this.#askedAt] = [true, false, performance.now()];
    const newest = Date.parse(result.timestamp);
    let history;
    try {
      const range = { from: iso(newest - 24 * HOUR_MS), to: iso(newest + 1000) };
      history = await api.history(grid, { ...range, horizon: grid.focus });
      drawTrend(this.#chart, grid, history);
      const reached =
        Date.parse(history.points.at(-1)?.timestamp) + 1000 * (history.step_seconds ?? 0);
      this.#behind ||= !(reached >= newest);
    } catch (error) {
      drawMessage(this.#chart, `History is unavailable: ${error.message}`);
      this.#behind = true;
    }
    fill(byId("trend-title"), title(grid, grid.focus, history));
    this.#busy = false;
  }
}

export class HistoryView {
  #chart = new Chart(byId("history-trend"));
  #fields = byId("range").elements;
  #grid;
  #end;
  #asked = 0;

  constructor() {
    byId("range").onsubmit = (event) => event.preventDefault();
    byId("range").onchange = ({ target }) => {
      if (target.type === "datetime-local") this.#fields.span.value = "custom";
      this.#load();
    };
    byId("download").onclick = () => this.#download().catch((error) => this.#fail(error));
  }

  use(grid) {
    const chosen = this.#fields.horizon.value || grid.focus;
    const option = (name) => new Option(format.horizon(name), name, false, name === chosen);
    fill(this.#fields.horizon, grid.horizons.map(option));
    this.#grid = grid;
    this.#load();
  }

  /** Ranges end at the newest snapshot, which for a replay is long ago. */
  endAt(timestamp) {
    const isFirst = this.#end === undefined;
    this.#end = Date.parse(timestamp);
    if (isFirst) this.#load();
  }

  setOpen(isOpen) {
    if (byId("history").hidden !== isOpen) return;
    byId("history").hidden = !isOpen;
    this.#load();
  }

  #query() {
    const { span: hours, from, to, horizon, measure } = this.#fields;
    if (hours.value === "all") from.value = to.value = "";
    else if (hours.value !== "custom") {
      const end = (this.#end ?? Date.now()) + 60000;
      [from.value, to.value] = [end - hours.value * HOUR_MS, end].map((at) => iso(at).slice(0, 16));
    }
    const ends = [from, to]
      .filter(({ value }) => value)
      .map(({ name, value }) => [name, `${value}Z`]);
    return { ...Object.fromEntries(ends), horizon: horizon.value, measure: measure.value };
  }

  async #load() {
    if (byId("history").hidden || !this.#grid) return;
    const turn = ++this.#asked;
    try {
      const history = await api.history(this.#grid, this.#query());
      if (turn !== this.#asked) return;
      fill(byId("history-title"), title(this.#grid, history.horizon, history));
      drawTrend(this.#chart, this.#grid, history);
      showWorst(history);
      showTimeInState(history);
    } catch (error) {
      if (turn === this.#asked) this.#fail(error);
    }
  }

  #fail(error) {
    drawMessage(this.#chart, `History is unavailable: ${error.message}`);
    for (const id of ["worst", "time-in-state"]) fill(byId(id));
  }

  async #download() {
    const href = URL.createObjectURL(await api.historyCsv(this.#grid, this.#query()));
    Object.assign(element("a"), { href, download: `${this.#grid.name}-history.csv` }).click();
    URL.revokeObjectURL(href);
  }
}

const OVERLOADED = "Overloaded";
const stateName = (name, label = format.STATES[name]?.label) =>
  name === OVERLOADED
    ? element("span", stateGlyph("contingency"), OVERLOADED)
    : element("span", stateGlyph(name), label);

const OTHER_MEASURES = {
  response_lolp: ["Response risk", format.number],
  reserve_mw: ["Reserve, MW", format.number],
  worst_loading: ["Loading", format.loading],
  interrupted_mw: ["Interrupted, MW", format.number],
};

function showWorst({ worst, measure }) {
  const [, mw] = measure.match(/^lolp_above_(.+)/) ?? [];
  const [header, shown] = OTHER_MEASURES[measure] ?? [];
  const rows = worst.map((point) => {
    const { lolp: mean, lolp_high: high } = mw ? point.lolp_above[mw] : point;
    return [
      format.time(point.timestamp),
      stateName(point.state === "normal" && point.overloads_now ? OVERLOADED : point.state, format.stateLabel(point)),
      format.some([...new Set([...point.outages, ...point.opened])].map(components.text), 4),
      format.number(point.total_load_mw),
      format.estimate({ mean, high }),
      format.number(point.edns_mw),
      ...(shown ? [shown(point[measure])] : []),
    ];
  });
  const headers = ["Time, UTC", "State", "Out", "Load, MW", mw ? `LOLP >${mw} MW` : "LOLP", "EDNS, MW"];
  fill(byId("worst"), element("h2", "Worst periods"), table(headers.concat(header ?? []), rows));
}

function showTimeInState({ state_seconds: { normal, ...others }, overloaded_seconds, totals }) {
  const overloaded = overloaded_seconds.normal;
  const seconds = { normal: normal - overloaded, ...(overloaded && { [OVERLOADED]: overloaded }), ...others };
  const total = d3.sum(Object.values(seconds));
  const row = (name) => [
    stateName(name),
    element("div.share", span("i", 0, seconds[name] / total)),
    format.duration(seconds[name]),
    format.percent(seconds[name] / total),
  ];
  const mwh = totals.interrupted_mwh;
  fill(
    byId("time-in-state"),
    element("h2", "Time in each state"),
    table(["State", "", "Time", "Share"], total ? Object.keys(seconds).map(row) : []),
    mwh > 0 && element("p", `Load interrupted: ${format.number(mwh)} MWh`),
  );
}
