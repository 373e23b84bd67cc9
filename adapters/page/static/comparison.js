// A what-if's answer, beside the result that it was worked out from.

import { situationOf } from "./connection.js";
import { button, element, table } from "./dom.js";
import * as format from "./format.js";
import { measureName, measureValue } from "./measures.js";
import { noSolution, overloadLists } from "./overload-lists.js";
import { limitAt, responseLimit, watched } from "./risks.js";
import { zoned } from "./times.js";

/** The counts and sums of `operating`, each with its tone when it is not zero. */
const OF_FLOWS = {
  overloads_now_count: "above",
  overloads_after_trip_count: "near",
  overload_probability: "",
  excess_mw: "",
  voltage_violations_now_count: "above",
  voltage_violations_after_trip_count: "near",
  unsolved_trips_count: "above",
};

/** Nothing is shown as safe unless it was worked out from the live result, and that can be trusted. */
export function comparison({ grid, result, stale }, { answer, action, situation }, again) {
  const present = answer.present ?? result;
  const hasChanged = situation !== situationOf(result) || present.state !== result.state;
  const isOlder = ["timestamp", "total_load_mw"].some((name) => present[name] !== result[name]);
  const isUncertain = [answer, result].some((each) => each.condition_uncertain);
  const doubt = hasChanged
    ? "Out of date: the grid has changed since."
    : stale
      ? "The live figures are stale, and so is this."
      : isUncertain
        ? "The condition is uncertain, so it may be worse than this."
        : isOlder && "A newer snapshot has come since.";

  const effects = action?.measure ? [action, ...action.also_lowers, ...action.worsens] : [];
  const promised = new Map(effects.map(({ measure, after }) => [measure, measureValue(measure, after)]));
  const rows = [...flowRows(present, answer, doubt), ...riskRows(grid, present, answer, doubt)].map(
    ([measure, now, then, change]) => [
      measureName(measure),
      now,
      then,
      promised.size ? promised.get(measure) : change,
    ],
  );
  const lost = [
    answer.shed_mw > 0 && `${format.megawatts(answer.shed_mw)} shed`,
    answer.interrupted_mw > 0 && `${format.megawatts(answer.interrupted_mw)} interrupted`,
  ];
  const isOverloaded = answer.state !== "risk" && answer.operating?.overloads_now_count > 0;
  const state =
    answer.shed_mw === null ? "No solution" : isOverloaded ? "Overloaded" : format.stateLabel(answer);
  const outcome = [state, ...lost, `${format.megawatts(answer.total_load_mw)} of load`]
    .filter(Boolean)
    .join(" · ");
  const assumed = answer.assumptions.filter((text) => !present.assumptions.includes(text));
  return [
    element(
      "p.quiet",
      `From the snapshot of ${zoned(present.timestamp)}. `,
      doubt && element("b.near", doubt, " "),
      (hasChanged || isOlder) && button("more", "Assess again", again),
    ),
    element(
      `div.answer.${hasChanged ? "old" : ""}`,
      element(`p.outcome.${answer.state === "risk" ? "above" : isOverloaded ? "near" : ""}`, outcome),
      assumed.map((text) => element("p.quiet.near", `Assumes ${text}`)),
      answer.operating && noSolution(grid, answer.operating),
      table(
        [
          "",
          hasChanged || isOlder ? "As it was" : "As it is",
          "What if",
          promised.size ? "Promised" : "Change",
        ],
        rows,
      ),
      answer.operating && overloadLists("what-if", answer),
    ),
  ];
}

/** Each row has the measure, its two values and how they differ. */
function flowRows({ operating: now }, { operating: then }, doubt) {
  if (!now || !then) return [];
  const known = Object.entries(OF_FLOWS).filter(([measure]) => (now[measure] ?? then[measure]) != null);
  return known.map(([measure, tone]) => {
    const isClear = tone && then[measure] === 0 && !doubt;
    const shown = element(
      `span.${then[measure] ? tone : isClear ? "below" : ""}`,
      measureValue(measure, then[measure]),
    );
    return [measure, measureValue(measure, now[measure]), shown];
  });
}

function riskRows(grid, present, answer, doubt) {
  const change = (now, then) =>
    now.provisional || then.provisional ? "–" : format.factor(then.mean, now.mean);
  const lolpRow = (path, risks, limit) => {
    const [now, then] = risks.map((risk) => watched(grid, risk));
    const { name, label } = format.standing(then, limit);
    const marked =
      name === "below" && doubt ? "" : element(`span.${name}`, `${label[0]} `, format.estimate(then));
    const measure = `${path}.lolp${then.mw ? `_above.${then.mw}` : ""}`;
    return [measure, format.estimate(now), marked || format.estimate(then), change(now, then)];
  };
  const ednsRow = (path, risks) => {
    const [now, then] = risks.map((risk) => format.flagged(risk, "edns_mw"));
    return [`${path}.edns_mw`, format.estimate(now), format.estimate(then), change(now, then)];
  };
  const responses = [present, answer].map(({ operating }) => operating?.response);
  const ofResponse = () => [
    ["response.reserve_mw", ...responses.map((each) => format.number(each.reserve_mw))],
    lolpRow("response", responses, responseLimit(grid, present)),
    ednsRow("response", responses),
  ];
  const horizons = Object.keys(answer.horizons).map((name) => [
    name,
    [present, answer].map((x) => x.horizons[name]),
  ]);
  return [
    ...(responses.every(Boolean) ? ofResponse() : []),
    ...horizons.map(([name, risks]) => lolpRow(`horizons.${name}`, risks, limitAt(grid, present, name))),
    ...horizons.map(([name, risks]) => ednsRow(`horizons.${name}`, risks)),
  ];
}
