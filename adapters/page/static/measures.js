// The figures that an action is judged by, under the names that results give them.

import * as format from "./format.js";

const NAMES = {
  overloads_now_count: "Overloads now",
  overloads_after_trip_count: "Overloads on a trip",
  overload_probability: "Chance of an overload",
  excess_mw: "MW above limits",
  voltage_violations_now_count: "Voltages outside limits now",
  voltage_violations_after_trip_count: "Voltages outside limits on a trip",
  unsolved_trips_count: "Trips with no solution",
  lolp: "Commitment risk",
  edns_mw: "EDNS, MW",
  "response.reserve_mw": "Reserve, MW",
  "response.lolp": "Response risk",
  "response.edns_mw": "Response EDNS, MW",
};

export function measureName(measure) {
  const [plain, mw] = measure.split("_above.");
  const [, horizon, index] = plain.match(/^horizons\.(.+)\.(lolp|edns_mw)$/) ?? [];
  if (!horizon) return (NAMES[plain] ?? plain) + format.above(mw);
  return index === "lolp" ? format.lolpAt(horizon, mw) : `EDNS at ${format.horizon(horizon)}, MW`;
}

export const measureValue = (measure, value) =>
  (measure.endsWith("_count") ? format.count : format.number)(value);

export const change = ({ measure, before, after }) =>
  `${measureName(measure)} ${measureValue(measure, before)}\u00a0→\u00a0${measureValue(measure, after)}`;
