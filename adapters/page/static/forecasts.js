// The chance of each state at each horizon, from the component model and from the Markov chain.

import { byId, element, heading, patch, table } from "./dom.js";
import * as format from "./format.js";
import { stateGlyph } from "./state.js";

const HEADS = { normal: "Normal", contingency: "Contingency", risk: "Loss of load" };

export function showForecasts({ result: { horizons, markov }, period }) {
  const headers = ["", ...Object.entries(HEADS).map(([name, words]) => [stateGlyph(name), words])];
  const share = (states, name) => (name === "risk" ? format.number : format.percent)(states[name]);
  const model = (title, statesAt) => [
    heading("State forecast", title),
    table(
      headers,
      Object.keys(horizons).map((name) => [
        format.horizon(name),
        ...Object.keys(HEADS).map((state) => (statesAt(name) ? share(statesAt(name), state) : "–")),
      ]),
    ),
  ];
  patch(
    byId("forecasts"),
    !period && model("component model", (name) => !horizons[name].provisional && horizons[name].states),
    markov && [
      model("Markov chain", (name) => markov.horizons[name]),
      element("p.quiet", chainRemark(markov)),
    ],
  );
}

function chainRemark({ observed_transitions: steps, mttff_hours: hours }) {
  const first = hours > 0 ? `; mean time to first loss ${format.duration(3600 * hours)}` : "";
  return `The chain has seen ${format.count(steps)} steps${first}.`;
}
