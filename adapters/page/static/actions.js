// The actions that would help: now, and in the periods of the schedule.

import { hashOf } from "./address.js";
import { button, byId, element, heading, link, patch, separated } from "./dom.js";
import * as format from "./format.js";
import { absence, inLine, shortened } from "./lists.js";
import { change } from "./measures.js";
import { components } from "./names.js";
import { locatable } from "./places.js";
import { when } from "./times.js";

const VERBS = { start: "Start", recall: "Recall" };
const MOST_MOVES = 6;
const REMARK = "advice only: nothing is sent";

/** With `whatIf`, each can be tried out. */
export function showActions(view, whatIf) {
  const { explanation, outlook, period } = view;
  const actions = explanation?.actions ?? outlook?.actions.filter((x) => x.period === period.timestamp) ?? [];
  const [shown, more] = shortened("actions", actions, 3, { things: "actions" });
  const items = shown.map((action, at) => {
    const name = `action ${at}`;
    const tryOut = () => whatIf.tryOut({ ...action, words: () => deed(action, "tried"), of: explanation.of });
    return item(action, name, view, whatIf && button("", "What if", tryOut, name));
  });
  const none = element("p.quiet", absence(view, "None found that would clearly help."));
  const remark = items.length > 1 ? `each on its own · ${REMARK}` : REMARK;
  patch(
    byId("actions"),
    heading("Actions", remark),
    items.length ? element("ol.actions", items) : none,
    more,
  );
}

/** A period's actions are alternatives, and its best stands for them here. The first deadline leads. */
export function showAdvice(outlook) {
  const best = (outlook?.actions ?? []).filter((x, i, all) => x.period !== all[i - 1]?.period);
  best.sort((a, b) => a.out_of_date - b.out_of_date || Date.parse(a.order_by) - Date.parse(b.order_by));
  const [shown, more] = shortened("advice", best, 2, { things: "periods" });
  const items = shown.map((action) => item(action, `advice for ${action.period}`, { outlook }));
  patch(
    byId("advice"),
    items.length > 0 && [heading("For the coming hours", REMARK), element("ol.actions", items), more],
  );
}

function item(action, name, { outlook, result }, control) {
  const time = (instant) => when(instant, outlook.timestamp);
  const isOld = action.out_of_date || (action.order_by && outlook.stale);
  const words = element(
    "div",
    element(
      "p",
      action.order_by && element("b.deadline", `Order by ${time(action.order_by)}`),
      deed(action, name),
      action.period && [" for ", link(hashOf({ period: action.period }), time(action.period))],
      isOld && " · out of date",
    ),
    element(
      "p.quiet",
      inLine(`gains of ${name}`, [action, ...action.also_lowers].map(change), 2, {
        by: " · ",
        things: "gains",
      }),
    ),
    action.worsens.length > 0 && element("p.quiet.near", `Worse: ${action.worsens.map(change).join(" · ")}`),
  );
  const moved = [...action.components, ...Object.keys(action.moves_mw)];
  const place = action.switching?.length ? switchedBy(action.update, result) : { components: moved };
  return locatable(element(`li.${isOld ? "old" : ""}`, words, control), place);
}

/** The place of an update that switches. Its lists repeat what the result's snapshot has already. */
export function switchedBy(update, result) {
  const listed = ({ outages = [], in_service: closed = [] }) => [...outages.map(({ id }) => id), ...closed];
  const already = listed(result?.snapshot ?? {});
  return {
    components: listed(update).filter((id) => !already.includes(id)),
    switches: Object.keys(update.switches ?? {}),
  };
}

/** `name` is that of its list of moves. */
function deed({ kind, switching = [], components: named, lead_minutes: minutes, ...relief }, name) {
  const moves = Object.entries(relief.moves_mw).map(
    ([id, mw]) => `${components.short(id)}\u00a0${mw > 0 ? "+" : ""}${format.number(mw)}`,
  );
  const wait = minutes > 0 ? ` (takes ${format.duration(60 * minutes)})` : "";
  const parts = [
    switching.length > 0 && element("b", `Switch: ${switching.join("; ")}`),
    named.length > 0 && element("b", `${VERBS[kind]} ${named.map(components.short).join(", ")}${wait}`),
    moves.length > 0 && [
      element("b", `Redispatch ${format.number(relief.moved_mw)}\u00a0MW: `),
      inLine(`moves of ${name}`, moves, MOST_MOVES, { things: "moves" }),
    ],
  ];
  return element("span", separated(parts.filter(Boolean), ". "));
}
