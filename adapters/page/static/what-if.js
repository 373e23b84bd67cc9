// What if: an action and some changes are sent to the daemon, which applies and assesses them.

import * as api from "./api.js";
import { ChangeRow } from "./changes.js";
import { comparison } from "./comparison.js";
import { situationOf } from "./connection.js";
import { button, byId, element, fill, patch } from "./dom.js";
import { redraw } from "./redraw.js";
import { openTab } from "./tabs.js";

/** The form and its last answer. */
export class WhatIf {
  #rows = [];
  /** Advice that is being tried: its `update`, its `words`, and the result `of` which it is. */
  #action;
  #live;
  #trial;

  constructor() {
    byId("what-if").onsubmit = (event) => {
      event.preventDefault();
      this.#assess();
    };
    // An answer must not stand under a question that is no longer the one it was given for.
    byId("what-if").oninput = () => this.#forget();
    byId("add-change").onclick = () => this.#add().focus();
    byId("clear-changes").onclick = () => this.#start(undefined, [[]]);
    this.#add();
  }

  tryOut(action) {
    this.#try(action, []);
  }

  tryRemedy({ trip, steps, update, of }) {
    this.#try({ update, of, words: () => element("b", `Switch: ${steps.join("; ")}`) }, [["trip", trip]]);
  }

  /** Each is a verb and an id. */
  tryChanges(changes) {
    this.#try(undefined, changes);
  }

  show(live) {
    if (this.#live && this.#live.grid.basis !== live.grid.basis) this.#start(undefined, [[]]);
    this.#live = live;
    const drop = () => this.#start(undefined, this.#rows.length ? undefined : [[]]);
    const remove = Object.assign(button("plain", "×", drop), { ariaLabel: "Remove the action" });
    patch(byId("tried-action"), this.#action && [this.#action.words(), remove]);
    const { answer, error, waiting } = this.#trial ?? {};
    byId("assess").ariaDisabled = Boolean(waiting);
    patch(
      byId("what-if-result"),
      waiting && element("p.quiet", "Assessing…"),
      error && element("p.near", error),
      answer && comparison(live, this.#trial, () => this.#assess()),
    );
  }

  #try(action, changes) {
    this.#start(action, changes);
    openTab("trials");
    this.#assess();
  }

  /** Without `changes`, the rows stay as they are. */
  #start(action, changes) {
    this.#action = action;
    if (changes) this.#rows.splice(0).forEach((row) => row.remove());
    changes?.forEach((change) => this.#add(...change));
    this.#forget();
  }

  #add(verb, id) {
    const row = new ChangeRow(verb, id, () => {
      this.#rows.splice(this.#rows.indexOf(row), 1);
      byId("add-change").focus();
      this.#forget();
    });
    this.#rows.push(row);
    byId("changes").append(row.element);
    this.#forget();
    return row;
  }

  #forget() {
    this.#trial = undefined;
    for (const row of this.#rows) fill(row.refusal);
    if (this.#live) redraw();
  }

  async #assess() {
    if (this.#trial?.waiting) return;
    this.#forget();
    const [{ grid, result }, action, rows] = [this.#live, this.#action, [...this.#rows]];
    const trial = (this.#trial = { action, situation: situationOf(result) });
    if (action && situationOf(action.of) !== trial.situation) {
      // Its update would put the outages back as they were.
      trial.error = "The grid has changed since this action was advised. Remove it, or pick another.";
      return;
    }
    trial.waiting = true;
    try {
      trial.answer = await api.whatIf(grid, { ...action?.update, what_if: rows.map((row) => row.words()) });
    } catch (error) {
      const [, at, cause] = error.message.match(/^what_if\[(\d+)\]: (.*)/s) ?? [];
      if (!cause) trial.error = `It could not be assessed: ${error.message}`;
      else if (trial === this.#trial) fill(rows[at].refusal, cause[0].toUpperCase() + cause.slice(1));
    }
    trial.waiting = false;
    redraw();
  }
}
