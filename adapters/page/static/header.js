// The top line: the grid, the pages, the search box and the time zone.

import { address, gridName, hashOf, openGrid } from "./address.js";
import { byId, element, link, offer, patch } from "./dom.js";
import * as format from "./format.js";
import { choose, placeOf } from "./places.js";
import { redraw } from "./redraw.js";
import { headlineOf } from "./state.js";
import { Suggestions } from "./suggestions.js";
import { useZone, zoned } from "./times.js";

byId("grid").onchange = ({ target }) => {
  const wanted = target.value;
  // The figures are this grid's until the other's page has come.
  target.value = gridName();
  openGrid(wanted);
};

byId("zone").onchange = ({ target }) => {
  localStorage.setItem("utc", target.value === "UTC" ? "yes" : "");
  redraw();
};

new Suggestions(byId("search"), { kind: "bus,generator,branch,link,group,load,switch,area" }, (match) => {
  if (byId("live").hidden) location.hash = "";
  choose(placeOf(match));
});

addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input, select")) return;
  event.preventDefault();
  byId("search").select();
});

export function showHeader(grids, live, pages, open) {
  const { grid, result } = live;
  const names = new Set([...grids.map(({ name }) => name), gridName() ?? ""]);
  offer(
    byId("grid"),
    [...names].map((name) => [name, name]),
    gridName(),
  );
  showZone(grid?.timezone);
  const { at, period } = address();
  const current = open === "live" && (at || period) ? null : open;
  const links = Object.entries(pages).map(([name, { title }]) => {
    const made = link(hashOf({ [name]: name !== "live" }), title);
    made.ariaCurrent = name === current ? "page" : null;
    // Whatever else is on the screen, the live state stays in sight.
    if (name === "live" && current !== "live" && result) made.append(liveState(live));
    return made;
  });
  patch(byId("pages"), links);
  byId("search").hidden = !result;
  const parts = current === "live" &&
    result && [
      `Mode ${result.mode}`,
      `Load ${format.megawatts(result.total_load_mw)}`,
      zoned(result.timestamp),
    ];
  patch(byId("context"), parts && parts.map((part) => element("span", part)));
}

function liveState(live) {
  const { tone, glyph, words } = headlineOf(live);
  return element(`b.glyph.${tone}`, ` ${glyph} ${words}`);
}

function showZone(ofGrid) {
  const zones = [...new Set([ofGrid ?? "UTC", "UTC"])];
  const zone = useZone(localStorage.getItem("utc") ? "UTC" : zones[0]);
  offer(
    byId("zone"),
    zones.map((name) => [name, name]),
    zone,
  );
  byId("zone").hidden = zones.length < 2;
}
