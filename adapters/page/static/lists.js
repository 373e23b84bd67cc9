// Long lists. Each starts short, and a button beside it gives the rest.

import { button, element, separated, table } from "./dom.js";
import { redraw } from "./redraw.js";

const STEP = 200;

/** By the name of a list, how many items the operator has asked to see. */
const lengths = new Map();

export const isOpened = (name) => lengths.has(name);

export function openList(name, length = STEP) {
  lengths.set(name, length);
  redraw();
}

/**
 * The items to show, and the button for more or fewer. `total` also counts any that are not at hand,
 * and `things` says what they are, where that is not plain.
 */
export function shortened(name, items, first, { total = items.length, things = "" } = {}) {
  const shown = items.slice(0, lengths.get(name) ?? first);
  const toggle = (words, onclick) => button("more", words, onclick, `more of ${name}`);
  if (shown.length < (isOpened(name) ? items.length : total)) {
    const words = total - shown.length > STEP ? `Show more of the ${total}` : `Show all ${total}`;
    return [shown, toggle(`${words} ${things}`.trim(), () => openList(name, shown.length + STEP))];
  }
  const canClose = isOpened(name) && total > first;
  return [shown, canClose && toggle("Show fewer", () => lengths.delete(name) && redraw())];
}

/** What an empty list of a view's explanation says. While that is unfinished, it is no finding. */
export const absence = ({ explanation, unexplained = "Working…" }, finding = "None found.") =>
  explanation?.complete ? finding : unexplained;

/** The first few in a line of text. */
export function inLine(name, items, first, { by = ", ", things } = {}) {
  const [shown, more] = shortened(name, items, first, { things });
  return element("span", separated(shown, by), more && [" ", more]);
}

/** The first few in a table, where `toRow` makes a row of an item. */
export function inTable(name, items, { first = 5, headers, toRow, whenEmpty, wordy }) {
  const [shown, more] = shortened(name, items, first);
  return [table(headers, shown.map(toRow), whenEmpty, wordy), more];
}
