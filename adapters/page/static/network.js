// The network diagram: the whole grid, with the chosen place in view.

import { Chart } from "./chart.js";
import { showChosen } from "./chosen.js";
import { byId, patch } from "./dom.js";
import { busWords, drawBuses, drawEdges, edgeWords } from "./drawing.js";
import * as format from "./format.js";
import { marksOf } from "./marks.js";
import { busesOf, membersOf } from "./names.js";
import { choose, chosenPlace } from "./places.js";
import { planOf } from "./plan.js";
import { inPixels } from "./spots.js";
import { drawTags } from "./tags.js";
import { Viewport } from "./viewport.js";

/** A grid with no more buses than this is read whole, and each bus holds its id. */
const MOST_IN_A_SMALL_GRID = 40;
const MOST_PARTED = 120;
const MOST_DOTS = 500;

const clamped = (low, value, high) => Math.min(Math.max(value, low), high);

/** Draws a view's network, and answers the pointer. */
export class Diagram {
  #container = byId("network");
  #chart = new Chart(this.#container);
  #viewport = new Viewport(this.#container, () => this.#paint());
  #network;
  #plan;
  /** What was last drawn, and the place that was last brought into view. */
  #drawn = {};
  #place;
  /** The lines and buses that are on the screen, and how near the pointer must be to one. */
  #seen = { lines: [], buses: [] };
  /** A bus in view, which stays where it is when the drawing changes size. */
  #anchor;
  #paint = () => {};

  constructor() {
    byId("zoom-in").onclick = () => this.#viewport.zoomBy(2);
    byId("zoom-out").onclick = () => this.#viewport.zoomBy(1 / 2);
    byId("zoom-whole").onclick = () => this.#viewport.zoomBy(0);
    this.#container.onmousemove = (event) => (this.#container.title = this.#under(event)?.words ?? "");
    this.#container.onclick = (event) => {
      // A drag ends in a click too, which the zoom has marked.
      if (event.defaultPrevented) return;
      const place = this.#under(event)?.place;
      choose(place && { ...place, isInView: true });
    };
  }

  show(view, whatIf) {
    if (view.network !== this.#network) [this.#network, this.#plan] = [view.network, planOf(view.network)];
    const [plan, marks, place, limit] = [this.#plan, marksOf(view), chosenPlace(), view.grid.lolp_limit];
    const how = plan.isMap ? "" : ", placed by their connections";
    patch(byId("network-scope"), `${format.count(plan.live.size)} buses${how}`);
    showChosen(place, marks, whatIf);
    const drawn = { plan, place, key: JSON.stringify([[...marks.edges], [...marks.buses], limit]) };
    if (Object.keys(drawn).every((name) => drawn[name] === this.#drawn[name])) return;
    if (place && place !== this.#drawn.place) byId("network-card").scrollIntoView({ block: "nearest" });
    this.#drawn = drawn;
    const content = { ...marked(plan, marks, place), limit };
    this.#chart.draw("Network diagram", (svg, width, height, em) =>
      this.#draw(svg, content, place, { width, height, em }),
    );
  }

  /** Places the grid in the space that there is. */
  #draw(svg, content, place, space) {
    const [plan, viewport, { width, height, em }] = [this.#plan, this.#viewport, space];
    const isSmall = plan.live.size <= MOST_IN_A_SMALL_GRID;
    const roomy = Math.min(0.8 * em, 0.19 * Math.sqrt((width * height) / plan.live.size));
    const room = plan.live.size > MOST_PARTED ? 0 : (isSmall ? 3.3 : 2.6) * roomy;
    const pixels = inPixels(plan, width, height, 1.3 * roomy + em, room);
    const home = (bus) => pixels.get(plan.spots.get(bus));

    if (home(this.#anchor?.bus)) viewport.put(home(this.#anchor.bus), this.#anchor.shares);
    if (place && place !== this.#place && !place.isInView) {
      if (isSmall) viewport.zoomBy(0);
      else viewport.bringIntoView([...content.chosenBuses].map(home).filter(Boolean), [...pixels.values()]);
    }
    this.#place = place;
    this.#paint = () => this.#paintView(svg, content, home, { ...space, isSmall, roomy });
    this.#paint();
  }

  /** Draws what is in view. The fewer buses that is, the more room each gets. */
  #paintView(svg, { buses, edges, limit }, home, { width, height, em, isSmall, roomy }) {
    const onScreen = this.#viewport.projection();
    const centre = (bus) => onScreen(home(bus));
    const shares = (bus) => centre(bus).map((value, axis) => value / [width, height][axis]);
    const near = buses.filter(({ id }) => shares(id).every((share) => share > 0 && share < 1));
    this.#anchor = near[0] && { bus: near[0].id, shares: shares(near[0].id) };

    const spacing = Math.sqrt((width * height) / (near.length || 1));
    const radius = isSmall ? roomy : clamped(0.17 * em, 0.07 * spacing, 0.36 * em);
    const apart = Math.max(1.6 * radius, Math.min(0.12 * spacing, 1.3 * em));
    const at = (bus) =>
      centre(bus).map((value, axis) => value + apart * (this.#plan.offsets.get(bus)?.[axis] ?? 0));
    const frame = { width, height, radius, em, limit, isSmall, isCrowded: near.length > MOST_DOTS };
    const placed = near.map((bus) => ({ ...bus, at: at(bus.id) }));

    svg.classed("crowded", frame.isCrowded).selectAll("*").remove();
    const lines = drawEdges(svg, edges, at, frame);
    drawBuses(svg, placed, frame);
    drawTags(svg, lines, placed, frame);
    this.#seen = { lines, buses: placed, reach: Math.max(radius, 0.5 * em) };
    // While only a part is in view, the way back stands out.
    byId("zoom-whole").classList.toggle("plain", this.#viewport.isWhole);
  }

  /** The bus under the pointer, or else the branch. */
  #under({ clientX, clientY }) {
    const { left, top } = this.#container.getBoundingClientRect();
    const [x, y, { lines, buses, reach }] = [clientX - left, clientY - top, this.#seen];
    const nearest = (items, distance) =>
      items.filter((item) => distance(item) < reach).sort((a, b) => distance(a) - distance(b))[0];
    const bus = nearest(buses, ({ at }) => Math.hypot(at[0] - x, at[1] - y));
    if (bus) return { words: busWords(bus), place: { buses: [bus.id] } };
    const line = nearest(lines, ({ x1, y1, x2, y2, length }) => {
      const share = clamped(0, ((x - x1) * (x2 - x1) + (y - y1) * (y2 - y1)) / (length ** 2 || 1), 1);
      return Math.hypot(x1 + share * (x2 - x1) - x, y1 + share * (y2 - y1) - y);
    });
    return line && { words: edgeWords(line), place: { components: [line.id] } };
  }
}

/** The buses and edges to draw, each with its marks and whether it is chosen. */
function marked(plan, marks, place) {
  const chosenComponents = new Set(place?.components.flatMap(membersOf));
  const chosenBuses = new Set(place && [...place.buses, ...place.components.flatMap(busesOf)]);
  // The bare end of an open line is drawn only when it is asked for, so that it can be named.
  const buses = plan.buses
    .filter(({ id }) => plan.live.has(id) || marks.buses.has(id) || chosenBuses.has(id))
    .map((bus) => ({ ...bus, ...marks.buses.get(bus.id), chosen: chosenBuses.has(bus.id) }));
  const edges = plan.edges.map((edge) => ({
    ...edge,
    ...marks.edges.get(edge.id),
    chosen: chosenComponents.has(edge.id),
  }));
  return { buses, edges, chosenBuses };
}
