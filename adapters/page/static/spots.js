// Where each bus goes on the drawing. The buses of one site share a spot, so no switching moves it.

import { layOut } from "./layout.js";

const MOST_STRETCH = 1.6;
const PASSES = 40;

let last = {};

/** By bus, a spot `{x, y}`. `isMap` says that north must stay up. */
export function spotsOf({ buses, branches, links }) {
  const siteOf = new Map(buses.map(({ id, site }) => [id, site]));
  const sites = [...new Set(siteOf.values())];
  const pairs = [...branches, ...links].map((edge) =>
    [edge.from_bus, edge.to_bus].map((bus) => siteOf.get(bus)),
  );
  const neighbours = new Map(sites.map((site) => [site, new Set()]));
  for (const [one, other] of pairs.filter(([one, other]) => one !== other)) {
    neighbours.get(one).add(other);
    neighbours.get(other).add(one);
  }
  const mapped = onTheMap(buses, neighbours, inDegrees(buses)) ?? onTheMap(buses, neighbours, onThePlane);
  if (mapped) return { spots: mapped, isMap: true };
  // Each export is a new network, but seldom has new sites or branches.
  const key = JSON.stringify([sites, pairs]);
  if (key !== last.key) last = { key, points: layOut(neighbours) };
  return { spots: new Map(buses.map(({ id, site }) => [id, last.points.get(site)])), isMap: false };
}

function inDegrees(buses) {
  const shrink = Math.cos((d3.mean(buses, (bus) => bus.latitude ?? NaN) * Math.PI) / 180);
  return ({ latitude, longitude }) => latitude != null && { x: longitude * shrink, y: -latitude };
}

const onThePlane = ({ x, y }) => x != null && { x, y: -y };

/** Null unless most sites have coordinates. The rest join a neighbour, or else go in a corner. */
function onTheMap(buses, neighbours, pointOf) {
  const [distinct, spots, ofSite] = [new Map(), new Map(), new Map()];
  for (const bus of buses) {
    const point = pointOf(bus);
    if (!point) continue;
    const key = `${point.x} ${point.y}`;
    if (!distinct.has(key)) distinct.set(key, point);
    spots.set(bus.id, distinct.get(key));
    ofSite.set(bus.site, distinct.get(key));
  }
  if (2 * ofSite.size <= neighbours.size || distinct.size < 2) return null;
  for (const [site, spot] of ofSite) {
    for (const next of neighbours.get(site)) if (!ofSite.has(next)) ofSite.set(next, spot);
  }
  const corner = {
    x: d3.min([...distinct.values()], (p) => p.x),
    y: d3.max([...distinct.values()], (p) => p.y),
  };
  return new Map(buses.map(({ id, site }) => [id, spots.get(id) ?? ofSite.get(site) ?? corner]));
}

/** By spot, its pixels: a little stretched to fill the space, and no two within `room`. */
export function inPixels({ spots, isMap }, width, height, margin, room) {
  const distinct = [...new Set(spots.values())];
  const axes = isMap || width >= height ? ["x", "y"] : ["y", "x"];
  const spans = axes.map((axis) => d3.extent(distinct, (spot) => spot[axis]));
  const most = [width, height].map((size, i) => (size - 2 * margin) / (spans[i][1] - spans[i][0] || 1e-9));
  const [x, y] = [width, height].map((size, i) => {
    const scale = Math.min(most[i], (isMap ? 1 : 2) * MOST_STRETCH * most[1 - i]);
    return (spot) => size / 2 + scale * (spot[axes[i]] - d3.mean(spans[i]));
  });
  // A hair apart, so that two in one place can be parted.
  const points = distinct.map((spot, i) => ({
    x: x(spot) + 0.01 * Math.cos(i),
    y: y(spot) + 0.01 * Math.sin(i),
  }));
  for (let pass = 0; pass < PASSES && room; pass++) {
    points.forEach((a, i) => {
      for (const b of points.slice(0, i)) part(a, b, room);
      a.x = Math.min(Math.max(a.x, margin), width - margin);
      a.y = Math.min(Math.max(a.y, margin), height - margin);
    });
  }
  return new Map(distinct.map((spot, i) => [spot, points[i]]));
}

function part(a, b, room) {
  const length = Math.hypot(a.x - b.x, a.y - b.y) || 1e-9;
  const push = Math.max(room - length, 0) / (2 * length);
  const [dx, dy] = [push * (a.x - b.x), push * (a.y - b.y)];
  [a.x, a.y, b.x, b.y] = [a.x + dx, a.y + dy, b.x - dx, b.y - dy];
}
