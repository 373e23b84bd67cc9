// The tabs beside the network. What needs doing is on the first, and all else is one click away.

import { button, byId, patch } from "./dom.js";
import { redraw } from "./redraw.js";

const FIRST = "to-do";
let wanted = FIRST;

/** `section` is the id of a part of that tab, to be scrolled to. */
export function openTab(id, section) {
  wanted = id;
  redraw();
  if (section) requestAnimationFrame(() => byId(section).scrollIntoView({ block: "nearest" }));
}

export function showTabs({ result: { accepted = [], assumptions }, elsewhen }) {
  const counted = (words, { length }) => (length ? `${words} (${length})` : words);
  const titles = {
    [FIRST]: "What to do",
    why: "Why",
    trials: !elsewhen && "What if",
    known: !elsewhen && counted("Known items", accepted),
    assumptions: counted("Assumptions", assumptions),
  };
  const open = titles[wanted] ? wanted : FIRST;
  const tabs = Object.entries(titles).map(([id, title]) => {
    byId(id).hidden = id !== open;
    const tone = id === "assumptions" && assumptions.length ? "near" : "";
    return (
      title &&
      Object.assign(
        button(tone, title, () => openTab(id), id),
        { role: "tab", ariaSelected: id === open },
      )
    );
  });
  patch(byId("tabs"), tabs);
}
