import * as api from "./api.js";
import { byId, element, fill, table } from "./dom.js";
import * as format from "./format.js";
import { components } from "./names.js";
import { watched } from "./summary.js";

export class WhatIf {
  #form = byId("what-if");
  #output = byId("what-if-result");
  #grid;
  #caseLoadMw;
  #outOfService;
  #result;
  #asked = 0;

  constructor() {
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      const asked = Object.fromEntries(new FormData(this.#form));
      const loadMw = this.#caseLoadMw - (this.#result.unsupplied_mw ?? 0);
      this.#assess(null, () => update(this.#result.snapshot, loadMw, this.#outOfService, asked));
    };
    fill(
      this.#output,
      element("p.quiet", "Name a component to take out or bring in, or change the load."),
    );
  }

  use(grid, { buses, generators, branches, links, groups }) {
    this.#caseLoadMw = d3.sum(buses, (bus) => (bus.border ? 0 : bus.load_mw));
    this.#grid = grid;
    const all = [...generators, ...branches, ...links, ...groups];
    this.#outOfService = all.filter((each) => each.in_service === false);
    offer("components", all);
  }

  follow(result) {
    this.#result = result;
    const { outages = [], standby = [] } = result.snapshot;
    offer("idle", [...outages, ...standby, ...this.#outOfService]);
  }

  /** Assess an update that is ready made, such as an action's. */
  open(title, ready) {
    this.#form.reset();
    const reveal = () => byId("what-if-card").scrollIntoView({ block: "nearest" });
    this.#assess(title, () => ready).then(reveal);
    reveal();
  }

  async #assess(title, makeUpdate) {
    const turn = ++this.#asked;
    const button = this.#form.querySelector("button");
    button.disabled = true;
    fill(this.#output, element("p.quiet", "Assessing…"));
    let shown;
    try {
      const answer = await api.whatIf(this.#grid, makeUpdate());
      shown = comparison(this.#grid, answer.present ?? this.#result, answer);
    } catch (error) {
      shown = element("p.near", error.message);
    }
    if (turn !== this.#asked) return;
    fill(this.#output, title && element("p.asked", title), shown);
    button.disabled = false;
  }
}

function offer(list, choices) {
  const options = document.createDocumentFragment();
  for (const { id } of choices) options.append(new Option(components.text(id), id));
  fill(byId(list), options);
}

const same = (id, typed) => id.toLowerCase() === typed.trim().toLowerCase();

/** Lists in an update replace those in the snapshot, so the present entries are sent as well. */
function update(snapshot, caseLoadMw, outOfService, { out, hours, back, load }) {
  const { outages = [], standby = [], in_service: inService = [] } = snapshot;
  const isBack = ({ id }) => same(id, back);
  if (back.trim() && ![...outages, ...standby, ...outOfService].some(isBack)) {
    throw new Error(`${back} is neither out nor on standby`);
  }
  if (hours && !out.trim()) throw new Error("Name the component to take out");
  const others = (list) => list.filter(({ id }) => !same(id, out) && !same(id, back));
  const changes = { outages: others(outages), standby: others(standby) };
  // An export shows an outage open, so ending it is not enough to bring it in.
  if (outOfService.some(isBack) || (snapshot.network && back.trim())) {
    changes.in_service = [...inService.filter((id) => !same(id, back)), back.trim()];
  }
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

function riskRow(name, now, then, limit) {
  const standing = format.standing(then, limit);
  const marked = element(`span.${standing.name}`, `${standing.label[0]} `, format.estimate(then));
  const change = now.provisional || then.provisional ? "–" : format.factor(then.mean, now.mean);
  return [name, format.estimate(now), marked, change];
}

function operatingRows(grid, now, then) {
  if (!now || !then) return [];
  const counts = (each) => `${each.overloads_now_count} / ${each.overloads_after_trip_count}`;
  const tone = then.overloads_now_count ? "above" : then.overloads_after_trip_count ? "near" : "below";
  const rows = [["Overloads now / on a trip", counts(now), element(`span.${tone}`, counts(then)), ""]];
  if (now.power_flow === "ac" || then.power_flow === "ac") {
    const solved = (each, text) => (each.power_flow === "ac" ? text(each) : element("span.above", "no solution"));
    const voltages = (x) => `${x.voltage_violations_now_count} / ${x.voltage_violations_after_trip_count}`;
    const unsolved = (x) => String(x.unsolved_trips_count);
    rows.push(["Bad voltages now / on a trip", solved(now, voltages), solved(then, voltages), ""]);
    rows.push(["Trips with no solution", solved(now, unsolved), solved(then, unsolved), ""]);
  }
  if (!now.response || !then.response) return rows;
  const [before, after] = [now.response, then.response];
  return [
    ...rows,
    ["Reserve, MW", format.number(before.reserve_mw), format.number(after.reserve_mw), ""],
    riskRow("Response risk", watched(grid, before), watched(grid, after), grid.lolp_limit),
  ];
}

function comparison(grid, present, answer) {
  const rows = Object.entries(answer.horizons).map(([name, risk]) => {
    const [now, then] = [present.horizons[name], risk].map((each) => watched(grid, each));
    return riskRow(format.lolpAt(name, then.mw), now, then, grid.lolp_limit);
  });
  const shed = answer.shed_mw > 0 ? `, ${format.number(answer.shed_mw)} MW` : "";
  const dark = answer.interrupted_mw > 0 ? `, ${format.megawatts(answer.interrupted_mw)} interrupted` : "";
  const state = `${format.stateLabel(answer)}${shed}${dark}`;
  const assumed = answer.assumptions.filter((text) => !present.assumptions.includes(text));
  const load = `${format.number(answer.total_load_mw)} MW of load`;
  return [
    table(
      ["", "As it is", "What if", "Change"],
      [...operatingRows(grid, present.operating, answer.operating), ...rows],
    ),
    element(
      "p.quiet",
      `${state} · ${load} · from the snapshot of ${format.time(present.timestamp).slice(11)} UTC`,
    ),
    ...assumed.map((text) => element("p.quiet.near", `Assumes ${text}`)),
  ];
}
