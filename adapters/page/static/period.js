// One period of the schedule, as a view for the board.

import { byId, element, fact, patch } from "./dom.js";
import * as format from "./format.js";
import { whatIsOut } from "./state.js";
import { LEVELS, levelOf, linkTo } from "./strip.js";
import { zoned } from "./times.js";

const STATE_OF_LEVEL = { ok: "normal", near: "contingency", unknown: "contingency", over: "risk" };

/** Nothing if no period is open, or it has lapsed. */
export function periodView({ grid, network }, outlook, period) {
  if (!outlook || !period) return undefined;
  const result = {
    ...period,
    horizons: period.explanation ? { [period.explanation.horizon]: period } : {},
    snapshot: { outages: (period.out ?? []).map((id) => ({ id, kind: "out" })) },
    assumptions: [...new Set([...outlook.assumptions, ...period.assumptions])],
    condition_uncertain: outlook.condition_uncertain,
  };
  const index = outlook.periods.findIndex(({ timestamp }) => timestamp === period.timestamp);
  const step = (to, words) => to && linkTo(to.timestamp, words);
  const stale = period.out_of_date || outlook.stale;
  const elsewhen = [
    element("b", `Foreseen for ${zoned(period.timestamp)}`, stale && ", and out of date"),
    element("span", "The network is drawn as it is switched now."),
    step(outlook.periods[index - 1], "← Earlier"),
    step(outlook.periods[index + 1], "Later →"),
  ];
  const explanation = period.explanation && { ...period.explanation, of: result };
  return { grid, network, result, explanation, unexplained: period.error, stale, elsewhen, outlook, period };
}

export function showPlan({ period, result, stale }) {
  const isDoubted = levelOf(period) === "ok" && (stale || result.condition_uncertain);
  const level = isDoubted ? "unknown" : levelOf(period);
  byId("state").dataset.state = STATE_OF_LEVEL[level];
  patch(
    byId("state"),
    element("p.headline", element("span.glyph", LEVELS[level].glyph), LEVELS[level].words),
    element("p.findings", period.out ? whatIsOut(result) : "…"),
    element(
      "dl",
      fact("div", "Load", format.megawatts(period.total_load_mw)),
      period.members > 1 && fact("div", "Members", format.count(period.members)),
    ),
  );
}
