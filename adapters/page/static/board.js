// The board: the state, what to do, the network and the timeline. It shows one view of the grid,
// which is the live result, a past one or a period of the schedule.
//
// A view has the `grid`, its `network`, a `result` and its `explanation`. It is `stale` if it should
// not be taken for fresh. One that is not live has `elsewhen`, the words that say so.

import { Accepted } from "./accepted.js";
import { showActions, showAdvice } from "./actions.js";
import { address } from "./address.js";
import { byId, element, link, patch } from "./dom.js";
import { showContributors, showDetails } from "./explanation.js";
import { showForecasts } from "./forecasts.js";
import { showLost } from "./lost.js";
import { useNames } from "./names.js";
import { Diagram } from "./network.js";
import { showOutages } from "./outages.js";
import { Outlook } from "./outlook.js";
import { Overloads } from "./overloads.js";
import { Past } from "./past.js";
import { periodView, showPlan } from "./period.js";
import { RecentTrend } from "./recent.js";
import { Requests } from "./requests.js";
import { showCommitmentRisk, showHorizons, showResponse } from "./risks.js";
import { showState } from "./state.js";
import { showStrip } from "./strip.js";
import { showTabs } from "./tabs.js";
import { showWeather } from "./weather.js";
import { WhatIf } from "./what-if.js";

/** The live page. */
export class Board {
  #accepted = new Accepted();
  #diagram = new Diagram();
  #outlook = new Outlook();
  #overloads = new Overloads();
  #past = new Past();
  #requests = new Requests();
  #trend = new RecentTrend();
  #whatIf = new WhatIf();

  show(live) {
    const { at, period } = address();
    const outlook = at ? undefined : this.#outlook.follow(live, period);
    const view = at
      ? this.#past.view(live.grid, at)
      : (periodView(live, outlook, this.#outlook.opened) ?? live);
    const { result, explanation, elsewhen } = view;
    patch(byId("elsewhen"), elsewhen, link("#", "Back to live")).hidden = !elsewhen;
    byId("live").hidden = !result;
    if (!result) return;

    useNames(view.network);
    const marks = {
      elsewhen,
      outdated: view.stale,
      uncertain: result.condition_uncertain,
      dispatched: result.operating,
      explaining: explanation && explanation.of.timestamp !== result.timestamp,
    };
    for (const [name, holds] of Object.entries(marks)) byId("live").classList.toggle(name, Boolean(holds));
    // Only the live result can be tried out.
    const whatIf = elsewhen ? undefined : this.#whatIf;

    (view.period ? showPlan : showState)(view);
    showResponse(view);
    (view.period ? showCommitmentRisk : showHorizons)(view);
    showTabs(view);
    showLost(view, whatIf);
    showActions(view, whatIf);
    this.#overloads.show(view, whatIf);
    showAdvice(elsewhen ? undefined : outlook);
    showOutages(view);
    showWeather(view);
    showContributors(view);
    showDetails(view);
    showForecasts(view);
    showAssumptions(result);
    this.#diagram.show(view, whatIf);
    this.#trend.show(at ? view : live, Boolean(at));
    showStrip(live.grid, outlook, period);
    if (elsewhen) return;
    this.#whatIf.show(live);
    this.#requests.show(live, outlook);
    this.#accepted.show(live);
  }
}

function showAssumptions({ assumptions }) {
  const items = assumptions.map((text) => element("li", text));
  const said = items.length ? element("ul", items) : element("p.quiet", "Nothing beyond the method itself.");
  patch(byId("assumptions"), element("section", element("h2", "These figures assume"), said));
}
