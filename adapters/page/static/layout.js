// Places the sites of a grid that has no coordinates, at distances that follow the hops between them.
//
// It lowers the stress, the sum over pairs of ((distance − hops) / hops)², one pair at a time (Zheng,
// Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent"). In a large grid each site heeds
// only those near it, and a few pivots that stand for all the rest.

const PASSES = 30;
const MOST_PIVOTS = 120;
const NEAR_HOPS = 3;
const MOST_NEAR = 40;

/** A point for each site, the same every time. Islands are set in rows beside the main grid. */
export function layOut(neighbours) {
  const sites = [...neighbours.keys()];
  const index = new Map(sites.map((site, i) => [site, i]));
  const adjacent = sites.map((site) => [...neighbours.get(site)].map((next) => index.get(next)));
  const [points, islands] = [new Map(), []];
  for (const [first, site] of sites.entries()) {
    if (points.has(site)) continue;
    const members = [...hops(adjacent, first).keys()];
    const local = new Map(members.map((member, i) => [member, i]));
    islands.push(ofIsland(members.map((member) => adjacent[member].map((next) => local.get(next)))));
    members.forEach((member, i) => points.set(sites[member], islands.at(-1)[i]));
  }
  arrange(islands.sort((a, b) => b.length - a.length));
  return points;
}

/** By site, the number of hops from `source`, nearest first. */
function hops(adjacent, source, most = Infinity) {
  const distance = new Map([[source, 0]]);
  for (const [site, steps] of distance) {
    if (steps === most) break;
    for (const next of adjacent[site]) if (!distance.has(next)) distance.set(next, steps + 1);
  }
  return distance;
}

function ofIsland(adjacent) {
  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const terms = termsOf(adjacent);
  for (let i = terms.length - 1; i > 0; i--) {
    const other = Math.floor(random() * (i + 1));
    [terms[i], terms[other]] = [terms[other], terms[i]];
  }
  const attempts = adjacent.length > MOST_PIVOTS ? 1 : adjacent.length > 50 ? 3 : 12;
  const packed = Float32Array.from(terms.flat());
  const tried = d3.range(attempts).map(() => descend(adjacent.length, packed, random));
  return levelled(tried.reduce((a, b) => (b.stress < a.stress ? b : a)).points);
}

/** Each is a site to move, the site that it heeds, the hops between them, and a weight. */
function termsOf(adjacent) {
  const count = adjacent.length;
  const [terms, nearest] = [[], new Array(count).fill(Infinity)];
  const standsFor = Math.max(count / MOST_PIVOTS, 1);
  // Each pivot is the site that is farthest from those before it.
  for (let pivots = 0, pivot = 0; pivots < Math.min(count, MOST_PIVOTS); pivots++) {
    for (const [site, steps] of hops(adjacent, pivot)) {
      if (steps > NEAR_HOPS) terms.push([site, pivot, steps, standsFor / steps ** 2]);
      nearest[site] = Math.min(nearest[site], steps);
    }
    pivot = nearest.indexOf(d3.max(nearest));
  }
  for (let site = 0; site < count; site++) {
    const near = [...hops(adjacent, site, NEAR_HOPS)].slice(1, count > MOST_PIVOTS ? MOST_NEAR : count);
    for (const [other, steps] of near) terms.push([site, other, steps, 1 / steps ** 2]);
  }
  return terms;
}

function descend(count, terms, random) {
  const [x, y] = [0, 1].map(() => Float64Array.from({ length: count }, random));
  let [firstRate, stress] = [1, 0];
  for (let at = 3; at < terms.length; at += 4) firstRate = Math.max(firstRate, 1 / terms[at]);
  for (let pass = 0; pass < PASSES; pass++) {
    const rate = firstRate * (0.02 / firstRate) ** (pass / (PASSES - 1));
    stress = 0;
    for (let at = 0; at < terms.length; at += 4) {
      const site = terms[at],
        other = terms[at + 1],
        weight = terms[at + 3];
      const dx = x[site] - x[other],
        dy = y[site] - y[other];
      const length = Math.sqrt(dx * dx + dy * dy) || 1e-9,
        excess = length - terms[at + 2];
      const pull = (Math.min(rate * weight, 1) * excess) / (2 * length);
      x[site] -= pull * dx;
      y[site] -= pull * dy;
      stress += weight * excess * excess;
    }
  }
  return { stress, points: d3.range(count).map((site) => ({ x: x[site], y: y[site] })) };
}

/** Turned so that the longest axis lies along x. */
function levelled(points) {
  const [x0, y0] = [d3.mean(points, (p) => p.x), d3.mean(points, (p) => p.y)];
  const skew = d3.sum(points, (p) => 2 * (p.x - x0) * (p.y - y0));
  const angle =
    Math.atan2(
      skew,
      d3.sum(points, (p) => (p.x - x0) ** 2 - (p.y - y0) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  return points.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
}

/** Moves the islands, largest first, into columns as tall as the first. */
function arrange(islands) {
  let [left, top, right, height] = [0, 0, 0, undefined];
  for (const points of islands) {
    const [[x0, x1], [y0, y1]] = ["x", "y"].map((axis) => d3.extent(points, (p) => p[axis]));
    height ??= Math.max(y1 - y0, Math.sqrt(islands.length));
    if (top > 0 && top + y1 - y0 > height) [left, top] = [right + 1, 0];
    for (const point of points) [point.x, point.y] = [point.x - x0 + left, point.y - y0 + top];
    [top, right] = [top + y1 - y0 + 1, Math.max(right, left + x1 - x0)];
  }
}
