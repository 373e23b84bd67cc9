// The caption of the place that is chosen on the network.

import { button, byId, element, patch } from "./dom.js";
import { busWords, loadingWords } from "./drawing.js";
import * as format from "./format.js";
import { inLine } from "./lists.js";
import { between, busesOf, components } from "./names.js";
import { choose } from "./places.js";

const MOST_NAMED_BUSES = 4;

/** With `whatIf`, one component or switch can be tried out from here. */
export function showChosen(place, marks, whatIf) {
  byId("chosen").hidden = !place;
  if (!place) return;
  const where = place.buses.length <= MOST_NAMED_BUSES && between(place.buses);
  const lines = [
    ...place.components.map((id) => componentLine(id, marks.edges.get(id))),
    ...(place.title
      ? [element("p", element("b", place.title), where && ` · ${where}`)]
      : place.buses.map((id) => element("p", busWords({ id, ...marks.buses.get(id) })))),
  ];
  const [verb, id, words] = trialOf(place, marks) ?? [];
  patch(
    byId("chosen"),
    inLine("chosen", lines, 2, { by: "" }),
    whatIf && verb && button("", words, () => whatIf.tryChanges([[verb, id]])),
    Object.assign(
      button("plain", "×", () => choose(undefined)),
      { ariaLabel: "Clear the choice" },
    ),
  );
}

function componentLine(id, mark = {}) {
  const { members, p_max_mw: capacity, in_service: isIn } = components.get(id) ?? {};
  const ends = [...new Set(busesOf(id))];
  const facts = [
    members?.map(components.short).join(" + "),
    ends.length ? between(ends) || `bus ${ends.join(" – ")}` : "not in this network",
    capacity > 0 && format.megawatts(capacity),
    mark.kind === "out" ? "out" : isIn === false ? "not in service" : loadingWords(mark),
  ];
  return element(
    "p",
    element("b", components.text(id)),
    facts.filter(Boolean).map((fact) => ` · ${fact}`),
  );
}

function trialOf({ components: [id, ...others], buses, switch: chosen }, marks) {
  if (chosen)
    return chosen.active
      ? ["open", chosen.id, "What if it opens"]
      : ["close", chosen.id, "What if it closes"];
  if (others.length || buses.length || !components.get(id)) return undefined;
  const isOut = marks.edges.get(id)?.kind === "out" || !components.get(id).in_service;
  return isOut ? ["restore", id, "What if it is back"] : ["trip", id, "What if it trips"];
}
