// What changed from each stored point to the next: the markers of a trend, and the list of what happened.

import * as format from "./format.js";

/** A point lists no more outages than this, so a change in a full list shows nothing. */
const MOST_OUTAGES = 50;

/** The newest last. Each has its `point`, a `tone`, its `words`, and the `ids` of any components. */
export function eventsOf(points, limit) {
  return points.flatMap((point, at) => {
    const before = points[at - 1];
    const silence = before && point.at > before.until && (point.at - before.at) / 1000;
    const changes = [
      silence && { tone: "near", words: `The feed is back after ${format.duration(silence)}` },
      ...(before ? outageChanges(before, point) : []),
      ...spells(limit).map(({ holds, begins, ends, tone }) => {
        const [was, is] = [before ? holds(before) : false, holds(point)];
        if (is === was || is === null || (was === null && !is)) return null;
        return is
          ? { tone, words: begins(point), isLoss: holds === isLosingLoad }
          : { tone: "", words: ends };
      }),
    ];
    return changes.filter(Boolean).map((change) => ({ point, ids: [], ...change }));
  });
}

function outageChanges(before, point) {
  if ([before, point].some(({ out }) => out.length >= MOST_OUTAGES)) return [];
  const only = (one, other) => one.out.filter((id) => !other.out.includes(id));
  const changes = [
    { tone: "near", words: "Out: ", ids: only(point, before), isOutage: true },
    { tone: "", words: "Back: ", ids: only(before, point) },
  ];
  return changes.filter(({ ids }) => ids.length);
}

const isLosingLoad = ({ state }) => state === "risk";

/** `holds` is null where the point does not say. */
const spells = (limit) => [
  {
    holds: isLosingLoad,
    begins: (point) =>
      `${format.stateLabel(point)}: ${format.megawatts(point.shed_mw || point.interrupted_mw)}`,
    ends: "No more load lost",
    tone: "above",
  },
  {
    holds: ({ overloads_now: count }) => (count === null ? null : count > 0),
    begins: (point) =>
      `${format.counted(point.overloads_now, "overload")}, up to ${format.loading(point.worst_loading)}`,
    ends: "No overload",
    tone: "above",
  },
  ...[
    ["lolp", "LOLP"],
    ["response", "Response risk"],
  ].map(([key, name]) => ({
    holds: ({ [key]: risk }) => (!risk || risk.provisional ? null : risk.mean > limit),
    begins: (point) => `${name} above its limit: ${format.estimate(point[key])}`,
    ends: `${name} within its limit`,
    tone: "near",
  })),
  {
    holds: ({ condition_uncertain: uncertain }) => uncertain,
    begins: () => "Updates may have been missed",
    ends: "The condition is known again",
    tone: "near",
  },
];
