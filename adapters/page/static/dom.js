// Names come from users' files, so they only ever enter the page as text nodes.

export const byId = (id) => document.getElementById(id);

/** An element from "tag.class.class", with strings and elements as its children. */
export function element(spec, ...children) {
  const [tag, ...classes] = spec.split(".");
  const made = document.createElement(tag);
  made.classList.add(...classes.filter(Boolean));
  return fill(made, ...children);
}

export function fill(parent, ...children) {
  parent.replaceChildren(...children.flat().filter((child) => child != null && child !== false));
  return parent;
}

export const heading = (title, remark) => element("h2", title, remark && element("small", remark));

export const fact = (spec, name, ...value) =>
  element(spec, element("dt", name), element("dd", ...value));

export function table(headers, rows, whenEmpty = "None found.") {
  if (!rows.length) return element("p.quiet", whenEmpty);
  const row = (tag, cells) =>
    element(
      "tr",
      cells.map((cell) => element(tag, cell)),
    );
  return element(
    "table",
    element("thead", row("th", headers)),
    element(
      "tbody",
      rows.map((cells) => row("td", cells)),
    ),
  );
}

/** An element placed along its parent, with both ends as shares of the parent's width. */
export function span(spec, from, to = from) {
  const made = element(spec);
  made.style.left = `${100 * from}%`;
  if (to > from) made.style.width = `${100 * (to - from)}%`;
  return made;
}
