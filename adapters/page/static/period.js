// One period of the schedule, in the cards of the live view.

import { byId, element, fact, fill, heading } from "./dom.js";
import { showContributors } from "./explanation.js";
import * as format from "./format.js";
import { components } from "./names.js";
import { showOverloads, showResponse } from "./operating.js";
import { LEVELS, advice, levelOf, linkTo, when } from "./outlook.js";
import { gauge, precision, showAssumptions, watched } from "./summary.js";

const STATE_OF_LEVEL = { ok: "normal", near: "contingency", unknown: "contingency", over: "risk" };

export function showPeriod(grid, { outlook, period }, diagram) {
  const { explanation, operating } = period;
  document.body.classList.remove("explaining");
  document.body.classList.toggle("dispatched", Boolean(operating));
  document.body.classList.toggle("outdated", period.out_of_date || outlook.stale);
  showAssumptions({ assumptions: [...new Set([...outlook.assumptions, ...period.assumptions])] });
  showPlan(outlook, period);
  showCommitmentRisk(grid, period);
  showResponse(grid, { operating, condition_uncertain: outlook.condition_uncertain });
  showOverloads(period);
  showAdvice(outlook, period);
  showContributors(explanation);
  if (period.error) fill(byId("contributors"), heading("Top contributors"), element("p.near", period.error));
  const horizons = explanation && { [explanation.horizon]: period };
  const snapshot = { outages: (period.out ?? []).map((id) => ({ id })) };
  diagram.show(grid, { operating, horizons, snapshot }, explanation);
  byId("network-scope").textContent = `at ${when(period.timestamp, outlook)}, drawn as it is switched now`;
}

function showPlan(outlook, period) {
  const { glyph, words } = LEVELS[levelOf(period)];
  const { out } = period;
  const index = outlook.periods.findIndex(({ timestamp }) => timestamp === period.timestamp);
  const step = (to, text) => to && linkTo(to.timestamp, text);
  byId("state").dataset.state = STATE_OF_LEVEL[levelOf(period)];
  fill(
    byId("state"),
    heading(`Foreseen for ${when(period.timestamp, outlook)} UTC`, period.out_of_date && element("b.near", "out of date")),
    element("p.headline", element("span.glyph", glyph), words),
    element("p.outages", !out ? "…" : out.length ? `Out: ${format.some(out.map(components.text), 4)}` : "No outage"),
    element(
      "dl",
      fact("div", "Load", format.megawatts(period.total_load_mw)),
      period.members > 1 && fact("div", "Members", format.number(period.members)),
    ),
    element(
      "nav",
      step(outlook.periods[index - 1], "← Earlier"),
      step(outlook.periods[index + 1], "Later →"),
      Object.assign(element("a", "Back to live"), { href: "#" }),
    ),
  );
}

function showCommitmentRisk(grid, period) {
  const lolp = watched(grid, period);
  const standing = format.standing(lolp, grid.lolp_limit);
  const card = element(
    "article.card.commitment",
    heading(`Commitment risk${lolp.mw ? ` >${lolp.mw} MW` : ""}`, "with the units that are planned"),
    element("p.figure", format.estimate(lolp)),
    gauge(lolp, grid.lolp_limit),
    element(`p.standing.${standing.name}`, standing.label),
    element("p.quiet", precision(lolp), ` · EDNS ${format.estimate(format.flagged(period, "edns_mw"))} MW`),
  );
  card.dataset.standing = standing.name;
  fill(byId("horizons"), card);
}

function showAdvice(outlook, period) {
  const own = period.explanation?.actions ?? outlook.actions.filter((x) => x.period === period.timestamp);
  const none = period.error ?? (period.explanation ? "None found that would clearly help." : "Working…");
  fill(
    byId("actions"),
    heading("Actions", "advice only: nothing is sent"),
    own.length ? element("ol", own.map((action) => advice(action, outlook))) : element("p.quiet", none),
  );
}
