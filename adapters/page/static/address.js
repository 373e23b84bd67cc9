// What is being looked at is in the address, so that a link or the Back button leads to it.
// The grid is in the query, and the rest follows the #, as in `?grid=north#history&span=168`.

export const gridName = () => new URLSearchParams(location.search).get("grid");

export const address = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** A part that is `true` stands alone, and one that is empty is left out. */
export function hashOf(parts) {
  const encoded = (value) => encodeURIComponent(value).replaceAll("%3A", ":");
  const given = Object.entries(parts).filter(([, value]) => value);
  return `#${given.map(([name, x]) => (x === true ? name : `${name}=${encoded(x)}`)).join("&")}`;
}

/** Without this, a change to the daemon's list of grids could put another grid on the screen. */
export function pinGrid(name) {
  history.replaceState(null, "", `?${new URLSearchParams({ grid: name })}${location.hash}`);
}

/** It is a new page, so nothing of one grid can be left under the name of another. */
export function openGrid(name) {
  const { at, period, ...kept } = address();
  const hash = at || period || !Object.keys(kept).length ? "" : location.hash;
  location.assign(`?${new URLSearchParams({ grid: name })}${hash}`);
}
