// The equipment that is out of service.

import { byId, element, heading, patch } from "./dom.js";
import { inTable } from "./lists.js";
import { placed } from "./names.js";
import { rowAt } from "./places.js";
import { when } from "./times.js";

/** The most urgent first. */
const KINDS = { forced: "Forced", opened: "Opened", out: "Out", planned: "Planned", later: "To come" };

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

export function showOutages({ result }) {
  const outages = outagesOf(result);
  const time = (word, instant) => instant && ` ${word} ${when(instant, result.timestamp)}`;
  const toRow = ({ id, kind, from, until }) => {
    const tone = ["forced", "opened"].includes(kind) ? "above" : "";
    return rowAt({ components: [id] }, [
      placed(id),
      [
        element(`span.${tone}`, KINDS[kind]),
        time(kind === "opened" ? "at" : "from", from),
        time("until", until),
      ],
    ]);
  };
  const list = inTable("outages", outages, { first: 4, headers: [], toRow });
  patch(byId("outages"), outages.length > 0 && [heading("Out of service"), list]);
}
