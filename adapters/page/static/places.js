// The place that the operator has chosen to see on the network.
// A place has the ids of some `components`, `buses` and `switches`, and may have a `title`.

import { gridName } from "./address.js";
import * as api from "./api.js";
import { row } from "./dom.js";
import { redraw } from "./redraw.js";

let chosen;

export const chosenPlace = () => chosen;

/** Choosing a place again brings it back into view. */
export async function choose(place) {
  const mine = (chosen = place && { components: [], buses: [], ...place, key: JSON.stringify(place) });
  redraw();
  if (!place?.switches?.length) return;
  // There are too many switches for the page to hold, so the daemon says where these are.
  const search = (text) => api.search({ name: gridName() }, { text, kind: "switch" });
  const found = await Promise.all(place.switches.map(search)).catch(() => []);
  if (chosen !== mine) return;
  chosen = { ...mine, buses: [...mine.buses, ...found.flatMap(({ matches }) => matches[0]?.buses ?? [])] };
  redraw();
}

/** Of a match of the search route. */
export function placeOf({ kind, id, name, buses, active }) {
  if (["generator", "branch", "link", "group"].includes(kind)) return { components: [id] };
  if (kind === "bus") return { buses };
  const title = { load: "Load", area: "Area", switch: active ? "Closed switch" : "Open switch" }[kind];
  return { buses, title: `${title} ${name || id}`, ...(kind === "switch" && { switch: { id, active } }) };
}

/** Makes a click on an element, or Enter, show this place. */
export function locatable(made, place) {
  made.classList.add("locatable");
  made.dataset.key = JSON.stringify(place);
  made.classList.toggle("chosen", made.dataset.key === chosen?.key);
  made.tabIndex = 0;
  made.onclick = (event) => {
    if (event.target.closest(".locatable, button, a") === event.currentTarget) choose(place);
  };
  made.onkeydown = (event) => void (event.key === "Enter" && event.currentTarget.onclick(event));
  return made;
}

export const rowAt = (place, cells) => locatable(row(cells), place);
