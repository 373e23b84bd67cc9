// The network diagram: what is in view, and how the pointer and the chosen place change that.

import { Chart } from "./chart.js";
import { showChosen } from "./chosen.js";
import { byId, patch } from "./dom.js";
import { drawBuses, drawEdges, edgeWords, busWords } from "./drawing.js";
import * as format from "./format.js";
import { marksOf } from "./marks.js";
import { busesOf, membersOf } from "./names.js";
import { choose, chosenPlace } from "./places.js";
import { inPixels, spotsOf } from "./spots.js";
import { drawTags } from "./tags.js";

const MOST_PARTED = 120;
const MOST_NUMBERED = 40;
const MOST_DOTS = 500;
const SPOTS_AROUND = 14;
const MOST_SCALE = 200;

/** The whole grid, which zooms and pans. */
export class Diagram {
  #container = byId("network");
  #chart = new Chart(this.#container);
  #zoom = d3.behavior.zoom().scaleExtent([1, MOST_SCALE]);
  #network;
  #plan;
  #drawn = {};
  #place;
  /** What is on the screen, for the pointer. */
  #seen = { lines: [], buses: [] };
  /** A bus in view, which stays where it is when the drawing changes size. */
  #anchor;
  #paint = () => {};
  #isPaintDue = false;

  constructor() {
    d3.select(this.#container).call(this.#zoom.on("zoom", () => this.#paintSoon()));
    byId("zoom-in").onclick = () => this.#zoomBy(2);
    byId("zoom-out").onclick = () => this.#zoomBy(1 / 2);
    byId("zoom-whole").onclick = () => this.#zoomBy(0);
    this.#container.onmousemove = (event) => (this.#container.title = this.#under(event)?.words ?? "");
    // A drag ends in a click too, which the zoom has marked.
    this.#container.onclick = (event) => event.defaultPrevented || this.#pick(this.#under(event)?.place);
  }

  show(view, whatIf) {
    if (view.network !== this.#network) [this.#network, this.#plan] = [view.network, planOf(view.network)];
    const [marks, place, limit] = [marksOf(view), chosenPlace(), view.grid.lolp_limit];
    const how = this.#plan.isMap ? "" : ", placed by their connections";
    patch(byId("network-scope"), `${format.count(this.#plan.live.size)} buses${how}`);
    showChosen(place, marks, whatIf);
    const drawn = { plan: this.#plan, place, key: JSON.stringify([[...marks.edges], [...marks.buses], limit]) };
    if (Object.keys(drawn).every((name) => drawn[name] === this.#drawn[name])) return;
    this.#drawn = drawn;
    this.#chart.draw("Network diagram", (...canvas) => this.#draw(marks, place, limit, ...canvas));
  }

  #draw(marks, place, limit, svg, width, height, em) {
    const plan = this.#plan;
    const chosen = {
      components: new Set(place?.components.flatMap(membersOf)),
      buses: new Set(place && [...place.buses, ...place.components.flatMap(busesOf)]),
    };
    const count = plan.live.size;
    const roomy = Math.min(0.8 * em, 0.19 * Math.sqrt((width * height) / count));
    const room = count > MOST_PARTED ? 0 : (count > MOST_NUMBERED ? 2.6 : 3.3) * roomy;
    const pixels = inPixels(plan, width, height, 1.3 * roomy + em, room);
    const home = (bus) => pixels.get(plan.spots.get(bus));
    if (this.#anchor && plan.spots.has(this.#anchor.bus)) {
      const [{ bus, shares }, scale] = [this.#anchor, this.#zoom.scale()];
      this.#zoom.translate([shares[0] * width - scale * home(bus).x, shares[1] * height - scale * home(bus).y]);
    }
    if (place !== this.#place && place && !place.isInView && count > MOST_NUMBERED) {
      this.#bringIntoView([...chosen.buses].filter((bus) => plan.spots.has(bus)).map(home), [...pixels.values()], width, height);
    }
    this.#place = place;

    const buses = plan.buses
      .filter(({ id }) => plan.live.has(id) || marks.buses.has(id) || place?.buses.includes(id))
      .map((bus) => ({ ...bus, ...marks.buses.get(bus.id), chosen: chosen.buses.has(bus.id) }));
    const edges = plan.edges.map((edge) => ({ ...edge, ...marks.edges.get(edge.id), chosen: chosen.components.has(edge.id) }));
    this.#paint = () => {
      const [scale, [dx, dy]] = this.#kept(width, height);
      const centre = (bus) => [home(bus).x * scale + dx, home(bus).y * scale + dy];
      const isSeen = ([x, y]) => x > 0 && x < width && y > 0 && y < height;
      const near = buses.filter((bus) => isSeen(centre(bus.id)));
      const [first] = near;
      this.#anchor = first && { bus: first.id, shares: centre(first.id).map((value, axis) => value / [width, height][axis]) };
      const spacing = Math.sqrt((width * height) / (near.length || 1));
      const dot = Math.min(Math.max(0.07 * spacing, 0.17 * em), 0.36 * em);
      const radius = count > MOST_NUMBERED ? dot : roomy;
      const apart = Math.max(1.6 * radius, Math.min(0.12 * spacing, 1.3 * em));
      const at = (bus) => centre(bus).map((value, axis) => value + apart * (plan.offsets.get(bus)?.[axis] ?? 0));
      const frame = { width, height, radius, em, limit, isCrowded: near.length > MOST_DOTS, isSmall: count <= MOST_NUMBERED };
      const placed = near.map((bus) => ({ ...bus, at: at(bus.id) }));
      svg.classed("crowded", frame.isCrowded).selectAll("*").remove();
      this.#seen = { lines: drawEdges(svg, edges, at, frame), buses: placed, reach: Math.max(radius, 0.5 * em) };
      drawBuses(svg, placed, frame);
      drawTags(svg, this.#seen.lines, placed, frame);
    };
    this.#paint();
  }

  /** With enough of the grid around them to tell where they are. */
  #bringIntoView(points, all, width, height) {
    if (!points.length) return;
    const spans = ["x", "y"].map((axis) => d3.extent(points, (point) => point[axis]));
    const [x, y] = spans.map((span) => d3.mean(span));
    const reaches = all.map((point) => Math.max(Math.abs(point.x - x) / width, Math.abs(point.y - y) / height));
    const around = reaches.sort(d3.ascending)[Math.min(SPOTS_AROUND, all.length - 1)];
    const share = Math.max(2 * around, ...[width, height].map((size, i) => (1.6 * (spans[i][1] - spans[i][0])) / size));
    this.#centre(x, y, 1 / share);
  }

  #zoomBy(factor) {
    const [scale, [dx, dy]] = [this.#zoom.scale(), this.#zoom.translate()];
    const { clientWidth: width, clientHeight: height } = this.#container;
    this.#centre((width / 2 - dx) / scale, (height / 2 - dy) / scale, scale * factor);
    this.#paint();
  }

  #centre(x, y, wanted) {
    const scale = Math.min(Math.max(wanted, 1), MOST_SCALE);
    const { clientWidth: width, clientHeight: height } = this.#container;
    this.#zoom.scale(scale).translate([width / 2 - scale * x, height / 2 - scale * y]);
  }

  /** The zoom, held so that the grid cannot be dragged out of sight. */
  #kept(width, height) {
    const scale = this.#zoom.scale();
    const slack = Math.min(scale - 1, 1) / 2;
    const held = this.#zoom.translate().map((shift, axis) => {
      const size = [width, height][axis];
      return Math.min(Math.max(shift, size * (1 - scale - slack)), size * slack);
    });
    this.#zoom.translate(held);
    return [scale, held];
  }

  #paintSoon() {
    if (this.#isPaintDue) return;
    this.#isPaintDue = true;
    requestAnimationFrame(() => {
      this.#isPaintDue = false;
      this.#paint();
    });
  }

  #pick(place) {
    choose(place && { ...place, isInView: true });
  }

  /** The bus under the pointer, or else the branch. */
  #under({ clientX, clientY }) {
    const { left, top } = this.#container.getBoundingClientRect();
    const [x, y, { lines, buses, reach }] = [clientX - left, clientY - top, this.#seen];
    const nearest = (items, distance) =>
      items.filter((item) => distance(item) < reach).sort((a, b) => distance(a) - distance(b))[0];
    const bus = nearest(buses, ({ at }) => Math.hypot(at[0] - x, at[1] - y));
    if (bus) return { words: busWords(bus), place: { buses: [bus.id] } };
    const line = nearest(lines, ({ x1, y1, x2, y2 }) => {
      const along = ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / ((x2 - x1) ** 2 + (y2 - y1) ** 2 || 1);
      const share = Math.min(Math.max(along, 0), 1);
      return Math.hypot(x1 + share * (x2 - x1) - x, y1 + share * (y2 - y1) - y);
    });
    return line && { words: edgeWords(line), place: { components: [line.id] } };
  }
}

/** What is drawn of a network, and where. The live buses of one spot stand in a ring around it. */
function planOf(network) {
  const { spots, isMap } = spotsOf(network);
  const kv = new Map(network.buses.map(({ id, base_kv }) => [id, base_kv]));
  const highest = d3.max([...kv.values()]);
  const edges = [...network.branches, ...network.links.map((link) => ({ ...link, isLink: true }))]
    .filter((edge) => edge.from_bus !== edge.to_bus)
    .map((edge) => ({ ...edge, isMain: Math.min(kv.get(edge.from_bus), kv.get(edge.to_bus)) >= 0.9 * highest }));
  const generating = new Set(network.generators.filter((x) => x.in_service && x.p_max_mw > 0).map(({ bus }) => bus));
  // A real network has many spare busbars, and the bare ends of open lines.
  const ends = new Set(edges.flatMap((edge) => (edge.in_service ? [edge.from_bus, edge.to_bus] : [])));
  const live = network.buses.filter(({ id, load_mw }) => load_mw || ends.has(id) || generating.has(id)).map(({ id }) => id);
  const offsets = new Map();
  for (const ring of Map.groupBy(live, (bus) => spots.get(bus)).values()) {
    const turn = (2 * Math.PI) / ring.length;
    const reach = ring.length > 1 ? Math.min(Math.max(ring.length / 4, 1), 3) : 0;
    ring.forEach((bus, i) => offsets.set(bus, [reach * Math.cos(i * turn), reach * Math.sin(i * turn)]));
  }
  const buses = network.buses.map(({ id }) => ({ id, lolp: 0, out: [], behind: [], darkMw: 0, generates: generating.has(id) }));
  return { spots, isMap, buses, edges, offsets, live: new Set(live) };
}
