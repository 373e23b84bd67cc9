// Names come from users' files, so they only ever enter the page as text nodes.

const HANDLERS = ["onclick", "onkeydown"];

export const byId = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((x) => x != null && x !== false && x !== "");

/** An element from "tag.class.class", with strings and elements as its children. */
export function element(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes.filter(Boolean));
  return fill(made, ...children);
}

export function fill(parent, ...children) {
  parent.replaceChildren(...present(children));
  return parent;
}

/**
 * Like `fill`, but what is on the screen is changed only where it differs. So a redraw keeps the
 * focus, the selected text and a click that is under way. The focus follows a control's `data-key`.
 */
export function patch(parent, ...children) {
  const focused = parent.contains(document.activeElement) && document.activeElement;
  const key = focused && focused.dataset.key;
  patchChildren(parent, element("div", ...children));
  if (key && document.activeElement.dataset.key !== key) {
    const moved = [...parent.querySelectorAll("[data-key]")].find((x) => x.dataset.key === key);
    moved?.focus({ preventScroll: true });
  }
  return parent;
}

function patchChildren(shown, wanted) {
  const [olds, news] = [[...shown.childNodes], [...wanted.childNodes]];
  olds.slice(news.length).forEach((old) => old.remove());
  news.forEach((made, at) => {
    const old = olds[at];
    if (!old) shown.append(made);
    else if (old.nodeName !== made.nodeName || old.dataset?.key !== made.dataset?.key) old.replaceWith(made);
    else if (made.nodeType === Node.ELEMENT_NODE) patchElement(old, made);
    else if (old.data !== made.data) old.data = made.data;
  });
}

function patchElement(old, made) {
  for (const name of new Set([...old.getAttributeNames(), ...made.getAttributeNames()])) {
    const value = made.getAttribute(name);
    if (value === old.getAttribute(name)) continue;
    // The page's security policy allows a style to be set only in this way.
    if (name === "style") old.style.cssText = made.style.cssText;
    else if (value === null) old.removeAttribute(name);
    else old.setAttribute(name, value);
  }
  for (const name of HANDLERS) old[name] = made[name];
  patchChildren(old, made);
}

export const heading = (title, remark) => element("h2", title, remark && element("small", remark));

export const fact = (spec, name, ...value) => element(spec, element("dt", name), element("dd", ...value));

export const link = (href, ...words) => Object.assign(element("a", ...words), { href });

/** `key` tells it from other buttons with the same words. */
export function button(spec, words, onclick, key = words) {
  const made = Object.assign(element(`button.${spec}`, words), { type: "button", onclick });
  made.dataset.key = key;
  return made;
}

/** Gives a select these pairs of a value and its words, and chooses one. */
export function offer(select, choices, chosen) {
  patch(
    select,
    choices.map(([value, words]) => new Option(words, value)),
  );
  if (select.value !== chosen) select.value = chosen;
}

export const separated = (items, by) => items.flatMap((item, at) => (at ? [by, item] : [item]));

export const row = (cells, tag = "td") =>
  element(
    "tr",
    cells.map((cell) => element(tag, cell)),
  );

/** A row is a list of cells, or an element. The first `wordy` columns hold words, and the rest figures. */
export function table(headers, rows, whenEmpty = "None found.", wordy = 1) {
  if (!rows.length) return element("p.quiet", whenEmpty);
  const body = rows.map((each) => (Array.isArray(each) ? row(each) : each));
  return element(`table.wordy-${wordy}`, element("thead", row(headers, "th")), element("tbody", body));
}

/** An element placed along its parent, with both ends as shares of the parent's width. */
export function span(spec, from, to = from) {
  const made = element(spec);
  made.style.left = `${100 * from}%`;
  if (to > from) made.style.width = `${100 * (to - from)}%`;
  return made;
}
