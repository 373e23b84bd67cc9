// Where buses go: at their coordinates, or else at distances that follow the hops between them.
// The latter follows Zheng, Pawar and Goodman, "Graph Drawing by Stochastic Gradient Descent".

const PASSES = 40;
const MOST_STRETCH = 1.6;

/** Points with north up, or null unless most buses have coordinates. The rest join a neighbour. */
export function byCoordinates(buses, neighbours) {
  const located = buses.filter((bus) => bus.latitude != null && bus.longitude != null);
  const places = new Set(located.map((bus) => `${bus.latitude} ${bus.longitude}`));
  if (2 * located.length <= buses.length || places.size < 2) return null;
  const shrink = Math.cos((d3.mean(located, (bus) => bus.latitude) * Math.PI) / 180);
  const points = new Map(
    located.map((bus) => [bus.id, { x: bus.longitude * shrink, y: -bus.latitude }]),
  );
  for (const [bus, point] of points) {
    for (const next of neighbours.get(bus)) if (!points.has(next)) points.set(next, point);
  }
  return points;
}

/** Points of a map in pixels, a little stretched to fill the space, and no two within `room`. */
export function project(placed, width, height, margin, room) {
  const spans = ["x", "y"].map((axis) => d3.extent([...placed.values()], (p) => p[axis]));
  const most = [width, height].map((size, i) => (size - 2 * margin) / (spans[i][1] - spans[i][0]));
  const [x, y] = [width, height].map((size, i) => {
    const scale = Math.min(most[i], MOST_STRETCH * most[1 - i]);
    return (value) => size / 2 + scale * (value - d3.mean(spans[i]));
  });
  // The buses of one substation start a hair apart, so that they can be parted.
  const points = [...placed.values()].map((p, i) => ({
    x: x(p.x) + 0.01 * Math.cos(i),
    y: y(p.y) + 0.01 * Math.sin(i),
  }));
  return parted(placed, points, width, height, margin, room);
}

/** The number of hops from the nearest of `sources` to each bus that can be reached. */
export function hops(neighbours, sources) {
  const distance = new Map(sources.map((bus) => [bus, 0]));
  for (const [bus, steps] of distance) {
    for (const next of neighbours.get(bus)) if (!distance.has(next)) distance.set(next, steps + 1);
  }
  return distance;
}

/** A point in the unit square for each bus, the same every time. */
export function layOut(buses, neighbours) {
  const pairs = buses.flatMap((bus, i) => {
    const distance = hops(neighbours, [bus]);
    return buses.slice(0, i).map((other, j) => [i, j, distance.get(other)]);
  });
  const farthest = d3.max(pairs, (pair) => pair[2]) ?? 1;
  // Islands sit a little further apart than any two joined buses.
  for (const pair of pairs) pair[2] ??= farthest + 1;

  let seed = 1;
  const random = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const attempts = d3.range(buses.length > 50 ? 3 : 12).map(() => descend(buses, pairs, random));
  const stress = (points) =>
    d3.sum(pairs, ([i, j, d]) => (apart(points[i], points[j]) / d - 1) ** 2);
  const best = attempts.reduce((a, b) => (stress(b) < stress(a) ? b : a));
  return new Map(levelled(best).map((point, i) => [buses[i], point]));
}

/** The same points in pixels, with the long axis along the longer side, and no two within `room`. */
export function fit(placed, width, height, margin, room) {
  const [x, y] = [width, height].map((size) => d3.scale.linear().range([margin, size - margin]));
  const points = [...placed.values()].map((p) =>
    width >= height ? { x: x(p.x), y: y(p.y) } : { x: x(p.y), y: y(p.x) },
  );
  return parted(placed, points, width, height, margin, room);
}

function parted(placed, points, width, height, margin, room) {
  for (let pass = 0; pass < PASSES && room; pass++) {
    points.forEach((a, i) => {
      for (const b of points.slice(0, i)) if (apart(a, b) < room) nudge(a, b, room, 1);
      a.x = Math.min(Math.max(a.x, margin), width - margin);
      a.y = Math.min(Math.max(a.y, margin), height - margin);
    });
  }
  return new Map([...placed.keys()].map((bus, i) => [bus, points[i]]));
}

/** Move two points `share` of the way to being `wanted` apart. */
function nudge(a, b, wanted, share) {
  const length = apart(a, b) || 1e-9;
  const pull = (share * (length - wanted)) / (2 * length);
  const [dx, dy] = [pull * (a.x - b.x), pull * (a.y - b.y)];
  [a.x, a.y, b.x, b.y] = [a.x - dx, a.y - dy, b.x + dx, b.y + dy];
}

const apart = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);

function descend(buses, pairs, random) {
  const points = buses.map(() => ({ x: random(), y: random() }));
  const order = pairs.map((pair) => [random(), pair]).sort((a, b) => a[0] - b[0]);
  const firstRate = (d3.max(pairs, (pair) => pair[2]) ?? 1) ** 2;
  for (let pass = 0; pass < PASSES; pass++) {
    const rate = firstRate * (0.02 / firstRate) ** (pass / (PASSES - 1));
    for (const [, [i, j, wanted]] of order) {
      nudge(points[i], points[j], wanted, Math.min(rate / wanted ** 2, 1));
    }
  }
  return points;
}

/** Turned so that the longest axis lies along x, and stretched to fill the square. */
function levelled(points) {
  const [x0, y0] = [d3.mean(points, (p) => p.x), d3.mean(points, (p) => p.y)];
  const skew = d3.sum(points, (p) => 2 * (p.x - x0) * (p.y - y0));
  const angle =
    Math.atan2(
      skew,
      d3.sum(points, (p) => (p.x - x0) ** 2 - (p.y - y0) ** 2),
    ) / 2;
  const [cos, sin] = [Math.cos(angle), Math.sin(angle)];
  const turned = points.map((p) => ({ x: p.x * cos + p.y * sin, y: p.y * cos - p.x * sin }));
  const [x, y] = ["x", "y"].map((axis) => {
    const [low, high] = d3.extent(turned, (p) => p[axis]);
    const spare = Math.max(1 - (high - low), 0) / 2;
    return d3.scale.linear().domain([low - spare, high + spare]);
  });
  return turned.map((p) => ({ x: x(p.x), y: y(p.y) }));
}
