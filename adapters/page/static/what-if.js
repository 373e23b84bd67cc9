import * as api from "./api.js";
import { byId, element, fill, table } from "./dom.js";
import * as format from "./format.js";

export class WhatIf {
  #form = byId("what-if");
  #output = byId("what-if-result");
  #grid;
  #caseLoadMw;
  #result;

  constructor() {
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#assess();
    };
    fill(
      this.#output,
      element("p.quiet", "Name a component to take out or bring in, or change the load."),
    );
  }

  use(grid, { buses, generators, branches, links, groups }) {
    this.#caseLoadMw = d3.sum(buses, (bus) => bus.load_mw);
    this.#grid = grid;
    const options = document.createDocumentFragment();
    for (const { id } of [...generators, ...branches, ...links, ...groups])
      options.append(new Option(id, id));
    fill(byId("components"), options);
  }

  follow(result) {
    this.#result = result;
    const { outages = [], standby = [] } = result.snapshot;
    fill(
      byId("idle"),
      [...outages, ...standby].map(({ id }) => new Option(id, id)),
    );
  }

  async #assess() {
    const button = this.#form.querySelector("button");
    button.disabled = true;
    fill(this.#output, element("p.quiet", "Assessing…"));
    try {
      const asked = Object.fromEntries(new FormData(this.#form));
      const answer = await api.whatIf(
        this.#grid,
        update(this.#result.snapshot, this.#caseLoadMw, asked),
      );
      fill(this.#output, comparison(this.#grid, answer.present ?? this.#result, answer));
    } catch (error) {
      fill(this.#output, element("p.near", error.message));
    }
    button.disabled = false;
  }
}

const same = (id, typed) => id.toLowerCase() === typed.trim().toLowerCase();

/** Lists in an update replace those in the snapshot, so the present entries are sent as well. */
function update(snapshot, caseLoadMw, { out, hours, back, load }) {
  const { outages = [], standby = [] } = snapshot;
  if (back.trim() && ![...outages, ...standby].some(({ id }) => same(id, back))) {
    throw new Error(`${back} is neither out nor on standby`);
  }
  if (hours && !out.trim()) throw new Error("Name the component to take out");
  const others = (list) => list.filter(({ id }) => !same(id, out) && !same(id, back));
  const changes = { outages: others(outages), standby: others(standby) };
  if (out.trim()) {
    const until = new Date(Date.parse(snapshot.timestamp) + hours * 3600 * 1000);
    changes.outages.push({ id: out, ...(hours && { kind: "planned", until }) });
  }
  if (!Number(load)) return changes;
  const factor = 1 + load / 100;
  const forecast = (snapshot.forecast ?? []).map((point) => ({
    ...point,
    ...scaled(point, factor),
  }));
  return {
    ...changes,
    ...scaled({ total_load_mw: caseLoadMw > 0 ? caseLoadMw : undefined, ...snapshot }, factor),
    forecast,
  };
}

function scaled({ total_load_mw: totalMw, loads_mw: loadsMw = {} }, factor) {
  return {
    ...(totalMw !== undefined && { total_load_mw: totalMw * factor }),
    loads_mw: Object.fromEntries(Object.entries(loadsMw).map(([bus, mw]) => [bus, mw * factor])),
  };
}

function comparison(grid, present, answer) {
  const rows = Object.entries(answer.horizons).map(([name, { lolp }]) => {
    const now = present.horizons[name].lolp;
    const standing = format.standing(lolp, grid.lolp_limit);
    const then = element(`span.${standing.name}`, `${standing.label[0]} `, format.estimate(lolp));
    return [format.horizon(name), format.estimate(now), then, format.factor(lolp.mean, now.mean)];
  });
  const shed = answer.shed_mw > 0 ? `, ${format.number(answer.shed_mw)} MW` : "";
  const state = `${format.STATES[answer.state].label}${shed}`;
  const load = `${format.number(answer.total_load_mw)} MW of load`;
  return [
    table(["LOLP at", "As it is", "What if", "Change"], rows),
    element(
      "p.quiet",
      `${state} · ${load} · from the snapshot of ${format.time(present.timestamp).slice(11)} UTC`,
    ),
  ];
}
