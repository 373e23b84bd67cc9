// The load that is without supply: interrupted, or being shed.

import { acceptedMark } from "./accepted.js";
import { button, byId, element, patch } from "./dom.js";
import * as format from "./format.js";
import { absence, inLine, inTable } from "./lists.js";
import { busOfLoad, buses, loads, placed } from "./names.js";
import { locatable, rowAt } from "./places.js";
import { when, zoneName } from "./times.js";

/** The loads that exports show to have lost supply, the greatest first. */
export const interruptionsOf = ({ snapshot }) =>
  Object.entries(snapshot.changes?.interrupted ?? {})
    .map(([id, each]) => ({ ...each, id, bus: busOfLoad(id) }))
    .sort((a, b) => b.mw - a.mw);

export function showLost(view, whatIf) {
  const { result } = view;
  const interruptions = interruptionsOf(result);
  const interrupted = interruptions.length > 0 && [
    element("h2.above", "Load interrupted"),
    inTable("interruptions", interruptions, {
      first: 4,
      headers: ["Where", "Load", "MW", `Since, ${zoneName(result.timestamp)}`],
      wordy: 2,
      toRow: ({ id, bus, mw, since }) =>
        rowAt({ buses: [bus], title: `Load ${loads.short(id)}` }, [
          [acceptedMark(result, "interruption", id), buses.short(bus)],
          loads.label(id),
          format.number(mw),
          when(since, result.timestamp),
        ]),
    }),
    openedWith(interruptions, result, whatIf),
  ];
  patch(byId("lost"), interrupted, result.shed_mw > 0 && shed(view));
}

/** What the same export first showed open is the likely cause. */
function openedWith(interruptions, { opened = [] }, whatIf) {
  const times = new Set(interruptions.map(({ since }) => Date.parse(since)));
  const ids = opened.filter(({ since }) => times.has(Date.parse(since))).map(({ id }) => id);
  const named = ids.map((id) => locatable(element("span", placed(id)), { components: [id] }));
  const restore = () => whatIf.tryChanges(ids.map((id) => ["restore", id]));
  const words = `What if ${ids.length > 1 ? "they are" : "it is"} back`;
  const list = inLine("opened with the load", named, 3);
  return (
    ids.length > 0 &&
    element("p.finding", "Opened at the same time: ", list, " ", whatIf && button("more", words, restore))
  );
}

function shed(view) {
  const mostFirst = Object.entries(view.explanation?.shedding_mw ?? {}).sort(([, a], [, b]) => b - a);
  const list = inTable("shed", mostFirst, {
    first: 4,
    headers: ["Where", "MW"],
    whenEmpty: absence(view, "Where it falls is not known."),
    toRow: ([id, mw]) => rowAt({ buses: [id] }, [buses.label(id), format.number(mw)]),
  });
  return [
    element("h2.above", `Shedding ${format.megawatts(view.result.shed_mw)}`),
    element("div.explained", list),
  ];
}
