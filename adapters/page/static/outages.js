// What has been lost: load, and equipment.

import { button, byId, element, heading, patch } from "./dom.js";
import * as format from "./format.js";
import { inLine, inTable } from "./lists.js";
import { busOfLoad, buses, loads, placed } from "./names.js";
import { locatable, rowAt } from "./places.js";
import { when, zoneName } from "./times.js";

/** The most urgent first. */
const KINDS = { forced: "Forced", opened: "Opened", out: "Out", planned: "Planned", later: "To come" };
const LIKELY_SHED = 0.1;

/** What the snapshot reports out, and what exports show to have opened. */
export function outagesOf({ snapshot, opened = [], timestamp }) {
  const reported = (snapshot.outages ?? []).map(({ kind = "forced", ...outage }) => {
    const isLater = Date.parse(outage.from) > Date.parse(timestamp);
    return { ...outage, kind: isLater ? "later" : kind };
  });
  const others = opened.filter(({ id }) => !reported.some((x) => x.id === id && x.kind !== "later"));
  const all = [...reported, ...others.map(({ id, since }) => ({ id, kind: "opened", from: since }))];
  const urgency = ({ kind }) => Object.keys(KINDS).indexOf(kind);
  return all.sort((a, b) => urgency(a) - urgency(b));
}

/** The loads that exports show to have lost supply, the greatest first. */
export const interruptionsOf = ({ snapshot }) =>
  Object.entries(snapshot.changes?.interrupted ?? {})
    .map(([id, each]) => ({ ...each, id, bus: busOfLoad(id) }))
    .sort((a, b) => b.mw - a.mw);

export const acceptedMark = ({ accepted = [] }, kind, id) =>
  accepted.some((each) => each.applies && each.kind === kind && each.id === id) &&
  element("span.accepted", "accepted");

export function showOutages({ result }) {
  const outages = outagesOf(result);
  const time = (instant) => (instant ? when(instant, result.timestamp) : "");
  const toRow = ({ id, kind, from, until }) => {
    const tone = ["forced", "opened"].includes(kind) ? "above" : "";
    return rowAt({ components: [id] }, [placed(id), element(`span.${tone}`, KINDS[kind]), time(from), time(until)]);
  };
  const isTimed = outages.some(({ from, until }) => from || until);
  const headers = ["", "", ...(isTimed ? [`From, ${zoneName(result.timestamp)}`, "Until"] : ["", ""])];
  const list = inTable("outages", outages, { first: 4, headers, toRow, wordy: 2 });
  patch(byId("outages"), outages.length > 0 && [heading("Out of service"), list]);
}

export function showLost({ result, explanation }, whatIf) {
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
  patch(byId("lost"), interrupted, result.shed_mw > 0 && shed(result, explanation));
}

/** What the same export first showed open is the likely cause. */
function openedWith(interruptions, { opened = [] }, whatIf) {
  const times = new Set(interruptions.map(({ since }) => Date.parse(since)));
  const ids = opened.filter(({ since }) => times.has(Date.parse(since))).map(({ id }) => id);
  const named = ids.map((id) => locatable(element("span", placed(id)), { components: [id] }));
  const restore = () => whatIf.tryChanges(ids.map((id) => ["restore", id]));
  const words = `What if ${ids.length > 1 ? "they are" : "it is"} back`;
  const list = inLine("opened with the load", named, 3);
  return ids.length > 0 && element("p.finding", "Opened at the same time: ", list, " ", whatIf && button("more", words, restore));
}

/** A result has the shed as one sum. The explanation says where it falls a short time ahead. */
function shed(result, explanation) {
  const title = element("h2.above", `Shedding ${format.megawatts(result.shed_mw)}`);
  if (!explanation?.buses) return title;
  const shares = Object.entries(explanation.buses).sort(([, a], [, b]) => b.edns_mw.mean - a.edns_mw.mean);
  const most = d3.max(shares, ([, { lolp }]) => lolp.mean);
  const likely = shares.filter(([, { lolp }]) => lolp.mean >= LIKELY_SHED * most);
  const at = format.horizon(explanation.horizon);
  const list = inTable("shed", likely, {
    first: 3,
    headers: ["Where", `Chance at ${at}`, `Expected at ${at}, MW`],
    whenEmpty: explanation.complete ? `None of it is expected at ${at}.` : "Working out where…",
    toRow: ([id, share]) =>
      rowAt({ buses: [id] }, [buses.label(id), format.estimate(share.lolp), format.estimate(share.edns_mw)]),
  });
  return [title, list];
}
