// The History page: any range of stored results, which is named in the address.

import { address, hashOf } from "./address.js";
import * as api from "./api.js";
import { byId, element, offer, patch } from "./dom.js";
import * as format from "./format.js";
import { showEvents, showTimeInState, showWorst } from "./history-tables.js";
import { Stored } from "./stored.js";
import { fromTheWall, iso, onTheWall } from "./times.js";
import { TrendCard } from "./trend-card.js";

const HOUR_MS = 3600 * 1000;
const USUAL_HOURS = "24";

/** A `span` of hours or `all`, or else `from` and `to`; a `horizon`; and a `measure`. */
function choiceOf(grid) {
  const { span, from, to, horizon, measure } = address();
  const hours = span === "all" || (span > 0 && span < 1e6) ? span : USUAL_HOURS;
  return { ...(from || to ? { from, to } : { span: hours }), horizon: horizon ?? grid.focus, measure };
}

/** A span ends at the newest snapshot, which for a replay is long ago. */
function queryOf({ span, ...others }, result) {
  const end = result ? Date.parse(result.timestamp) + 1 : Date.now();
  const ends = span > 0 && { from: iso(end - span * HOUR_MS), to: iso(end) };
  return Object.fromEntries(Object.entries({ ...others, ...ends }).filter(([, value]) => value));
}

/** The form, the chart and the tables. */
export class History {
  #card = new TrendCard("history-trend", "history-title");
  #fields = byId("range").elements;
  #stored = new Stored();
  #grid;

  constructor() {
    byId("range").onsubmit = (event) => event.preventDefault();
    byId("range").onchange = ({ target }) => this.#choose(target.type === "datetime-local");
    byId("download").onclick = () => this.#download();
  }

  show({ grid, result }) {
    const choice = choiceOf((this.#grid = grid));
    const query = queryOf(choice, result);
    this.#stored.follow(grid, JSON.stringify([grid.basis, choice]), query, result);
    this.#showForm(choice, query);
    this.#card.show(grid, this.#stored, { isFull: true });
    const { history } = this.#stored;
    byId("download").disabled = !history;
    for (const id of ["events", "worst", "time-in-state"]) byId(id).hidden = !history;
    if (!history) return;
    showEvents(grid, history);
    showWorst(grid, history);
    showTimeInState(history);
  }

  #showForm({ span = "custom", horizon, measure = "" }, query) {
    const fields = this.#fields;
    const horizons = [...new Set([...this.#grid.horizons, horizon])];
    offer(
      fields.horizon,
      horizons.map((name) => [name, format.horizon(name)]),
      horizon,
    );
    const reading = (time) => (Date.parse(time) ? iso(onTheWall(time)).slice(0, 16) : "");
    const values = { span, measure, from: reading(query.from), to: reading(query.to) };
    for (const [name, value] of Object.entries(values)) {
      const isBeingTyped = fields[name] === document.activeElement && fields[name].type === "datetime-local";
      if (fields[name].value !== value && !isBeingTyped) fields[name].value = value;
    }
  }

  #choose(isTimeChanged) {
    const { span, from, to, horizon, measure } = this.#fields;
    const instant = ({ value }, seconds) => {
      const reading = Date.parse(`${value}Z`);
      return reading > 0 && iso(fromTheWall(reading) + 1000 * seconds);
    };
    // The last minute is included whole.
    const ends = { from: instant(from, 0), to: instant(to, 59.999) };
    const isCustom = isTimeChanged || span.value === "custom";
    const range = !isCustom ? { span: span.value } : ends.from || ends.to ? ends : { span: "all" };
    location.hash = hashOf({ history: true, ...range, horizon: horizon.value, measure: measure.value });
  }

  /** The range and the step are those of the chart. */
  async #download() {
    const { history, query } = this.#stored;
    const ends = history.from ? { from: history.from, to: history.to } : {};
    const step = history.step_seconds ? { step: history.step_seconds } : {};
    try {
      const href = URL.createObjectURL(await api.historyCsv(this.#grid, { ...query, ...ends, ...step }));
      Object.assign(element("a"), { href, download: `${this.#grid.name}-history.csv` }).click();
      URL.revokeObjectURL(href);
      patch(byId("download-refusal"));
    } catch (error) {
      patch(byId("download-refusal"), `No CSV: ${error.message}`);
    }
  }
}
