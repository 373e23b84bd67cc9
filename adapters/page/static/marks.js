// What the drawing has to say of each branch and bus.

import { TOP_CONTRIBUTORS } from "./explanation.js";
import { interruptionsOf } from "./lost.js";
import { busesOf, components, membersOf } from "./names.js";
import { outagesOf } from "./outages.js";

const BINDING_FROM = 0.01;

/** `edges` and `buses` are by id. A branch has the most urgent thing that there is to say of it. */
export function marksOf({ result, explanation }) {
  const out = outagesOf(result).flatMap(({ id, kind }) => (kind === "later" ? [] : membersOf(id)));
  const top = (explanation?.contributors ?? []).slice(0, TOP_CONTRIBUTORS);
  const behind = top.flatMap(({ outages }) => outages.flatMap(membersOf));
  return {
    edges: edgeMarks(result, explanation, out, behind),
    buses: busMarks(result, explanation, out, behind),
  };
}

/** Later entries replace earlier ones. */
function edgeMarks({ operating, overloaded, horizons }, explanation, out, behind) {
  const binding = Object.entries(explanation?.binding_branches ?? {}).filter(
    ([, { mean }]) => mean > 0 && mean >= BINDING_FROM * horizons[explanation.horizon].lolp.mean,
  );
  const loaded = operating?.loaded_branches ?? {};
  const all = (loadings, kind) =>
    Object.entries(loadings ?? {}).map(([id, loading]) => [id, { kind, loading }]);
  const listed = (pairs = [], kind) =>
    pairs
      .filter(({ loading }) => loading > 1)
      .map(({ branch, trip, loading }) => [branch, { kind, trip, loading }])
      .reverse();
  return new Map([
    ...Object.entries(loaded).map(([id, loading]) => [id, { kind: "loaded", loading: Math.min(loading, 1) }]),
    ...binding.map(([id]) => [id, { kind: "binding", loading: loaded[id] }]),
    ...behind.map((id) => [id, { kind: "binding", loading: loaded[id], contributes: true }]),
    ...all(overloaded?.after_trip, "threatened"),
    ...listed(operating?.overloads_after_trip, "threatened"),
    ...all(overloaded?.now, "overloaded"),
    ...listed(operating?.overloads_now, "overloaded"),
    ...out.map((id) => [id, { kind: "out" }]),
  ]);
}

function busMarks(result, explanation, out, behind) {
  // `darkMw` is the load that is interrupted or being shed.
  const marks = new Map();
  const of = (bus) => marks.get(bus) ?? marks.set(bus, { lolp: 0, out: [], behind: [], darkMw: 0 }).get(bus);
  const units = (ids) => [...new Set(ids)].filter((id) => components.get(id)?.bus !== undefined);
  for (const [bus, share] of Object.entries(explanation?.buses ?? {})) of(bus).lolp = share.lolp.mean;
  for (const id of units(out)) of(busesOf(id)[0]).out.push(id);
  for (const id of units(behind).filter((id) => !out.includes(id))) of(busesOf(id)[0]).behind.push(id);
  for (const { bus, mw } of interruptionsOf(result)) of(bus).darkMw += mw;
  for (const [bus, mw] of Object.entries(explanation?.shedding_mw ?? {})) of(bus).darkMw += mw;
  return marks;
}
