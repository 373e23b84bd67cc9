// Outage requests: the daemon ranks the possible starts within the schedule.

import * as api from "./api.js";
import { situationOf } from "./connection.js";
import { byId, element, patch } from "./dom.js";
import * as format from "./format.js";
import { inTable } from "./lists.js";
import { measureName } from "./measures.js";
import { components } from "./names.js";
import { redraw } from "./redraw.js";
import { Suggestions } from "./suggestions.js";
import { when, zoned } from "./times.js";

/** The form and its last answer. */
export class Requests {
  #live;
  #request;

  constructor() {
    const form = byId("request");
    new Suggestions(form.elements.component, { kind: "generator,branch,link,group" });
    form.onsubmit = (event) => {
      event.preventDefault();
      if (!this.#request?.waiting) this.#ask(Object.fromEntries(new FormData(form)));
    };
  }

  show(live, outlook) {
    this.#live = live;
    byId("request-card").hidden = !outlook;
    const { waiting, error, answer, situation } = this.#request ?? {};
    const isOld = answer && situation !== situationOf(live.result);
    patch(
      byId("request-result"),
      waiting && element("p.quiet", "Trying each start…"),
      error && element("p.near", error.message),
      isOld && element("p.quiet", element("b.near", "Out of date: the grid has changed since.")),
      answer && element(`div.${isOld ? "old" : ""}`, ranking(answer)),
    );
  }

  async #ask({ component, hours }) {
    const request = (this.#request = { waiting: true, situation: situationOf(this.#live.result) });
    redraw();
    try {
      request.answer = await api.outageRequest(this.#live.grid, `${component.trim()} ${hours}h`);
    } catch (error) {
      request.error = error;
    }
    request.waiting = false;
    redraw();
  }
}

function ranking(answer) {
  if (!answer.complete)
    return element("p.near", "The time ran out. Use gridrisk outlook --request, which has no limit.");
  const [{ component, hours, windows }] = answer.requests;
  const time = (instant) => when(instant, answer.timestamp);
  const toRow = ({ start, end, added_risk: added, added_overload_mwh: overload, why }, at) => [
    `${at + 1}. ${time(start)} to ${time(end)}`,
    why.map((each) => element("p.quiet", `At ${time(each.period)}: ${objection(each)}`)),
    format.number(added),
    format.number(overload),
  ];
  return [
    element(
      "p.quiet",
      `${components.text(component)} out for ${hours} h, from the snapshot of ${zoned(answer.timestamp)}.`,
    ),
    inTable("starts", windows, {
      first: 3,
      headers: ["Best first", "Against it", "Added loss of load, h", "Added overload, MWh"],
      whenEmpty: "The schedule is shorter than the outage.",
      wordy: 2,
      toRow,
    }),
  ];
}

function objection({ measure, value, branch, trip }) {
  if (!branch) return `adds ${format.number(value)} to ${measureName(measure).toLowerCase()}`;
  const loading = `${components.short(branch)} at ${format.loading(value)}`;
  return trip ? `${loading} of its limit if ${components.short(trip)} trips` : `${loading} of its rating`;
}
