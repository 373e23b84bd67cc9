// The points of a stored trend, in the form that the charts and tables use.

import { hashOf } from "./address.js";
import * as api from "./api.js";
import * as format from "./format.js";
import { iso, time } from "./times.js";

const LATE_FACTOR = 1.5;
const LONGEST_HOLD_MS = 3600 * 1000;

/** Each lasts from `at` to `until`: to the next point, unless the feed broke off before that. */
export function pointsOf(grid, history) {
  const points = history.points.map((point) => pointOf(grid, point));
  const stepMs = 1000 * (history.step_seconds ?? 0);
  const usualMs = d3.median(d3.pairs(points), ([a, b]) => b.at - a.at) ?? 0;
  // A feed that is always slow is not one long gap.
  const holdMs = Math.max(
    1000 * grid.stale_after_seconds,
    LATE_FACTOR * Math.max(Math.min(usualMs, LONGEST_HOLD_MS), stepMs),
  );
  return points.map((point, i) => {
    const next = points[i + 1]?.at;
    return { ...point, until: next - point.at <= holdMs ? next : point.at + stepMs };
  });
}

/** `lolp` and `response` are estimates of the risks that the limit is for, or null if not stored. */
export function pointOf(grid, point) {
  const estimate = (mean, low, high, converged) =>
    high == null ? null : { mean, low, high, converged, provisional: mean === null };
  const hasThreshold = grid.threshold_mw > 0;
  const { lolp, lolp_low, lolp_high, converged } =
    (hasThreshold ? format.atThreshold(grid, point) : point) ?? {};
  const above = point.response_lolp_above;
  const response = hasThreshold
    ? [above, above, above]
    : [point.response_lolp, point.response_lolp_low, point.response_lolp_high];
  return {
    ...point,
    at: Date.parse(point.timestamp),
    out: [...new Set([...point.outages, ...point.opened])],
    // It is stored to three decimals, and an overload must not read as 100%.
    worst_loading: point.overloads_now ? Math.max(point.worst_loading, 1.001) : point.worst_loading,
    lolp: estimate(lolp, lolp_low, lolp_high, converged),
    response: estimate(...response, point.response_converged),
  };
}

/** When a point is for. One that merges snapshots says so. */
export const timeWords = (point, { step_seconds: step }) =>
  time(point.at) +
  (step && point.snapshots > 1
    ? `, worst of ${format.count(point.snapshots)} in ${format.duration(step)}`
    : "");

/** Opens the page as it was. Of a point that stands for many snapshots, the worst is looked for. */
export async function openPoint(grid, history, point) {
  let [{ step_seconds: step, horizon, measure }, { timestamp }] = [history, point];
  while (step) {
    const start = Date.parse(timestamp);
    const [from, to] = [
      Math.max(start, Date.parse(history.from)),
      Math.min(start + 1000 * step - 1, Date.parse(history.to)),
    ];
    const closer = await api
      .history(grid, { from: iso(from), to: iso(to), horizon, measure })
      .catch(() => ({}));
    const worst = closer.worst?.[0] ?? closer.points?.[0];
    // Retention may have left only the hour's summary, and the record will then say so.
    if (!worst || closer.step_seconds >= step) break;
    [step, timestamp] = [closer.step_seconds, worst.timestamp];
  }
  location.hash = hashOf({ at: timestamp });
}
