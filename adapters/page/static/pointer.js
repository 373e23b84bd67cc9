// What a trend says of the point under the pointer, and what a click on it opens.

import * as format from "./format.js";
import { components } from "./names.js";
import { timeWords } from "./points.js";

/** How wide a point is drawn if it has no length in time. */
export const LEAST_WIDTH_PX = 5;

function pointWords(point, history) {
  const facts = [
    timeWords(point, history),
    point.lolp && `LOLP ${format.estimate(point.lolp)}`,
    point.lolp?.converged === false && "not converged",
    point.condition_uncertain && "uncertain",
    point.response && `response ${format.estimate(point.response)}`,
    point.reserve_mw !== null && `reserve ${format.megawatts(point.reserve_mw)}`,
    point.overloads_now > 0 && format.counted(point.overloads_now, "overload"),
    point.out.length > 2
      ? `${point.out.length} out`
      : point.out.length > 0 && `out: ${point.out.map(components.short).join(", ")}`,
  ];
  return facts.filter(Boolean).join(" · ");
}

/** The point that lasts under the pointer, or else the nearest. */
export function followPointer(svg, box, history, points, extent, open) {
  const cursor = svg.append("g").attr("class", "cursor").style("display", "none");
  const shade = cursor.append("rect").attr({ y: box.top, height: Math.max(box.bottom - box.top, 0) });
  cursor.append("rect").attr({ class: "behind", width: "100%", height: box.top - 0.1 * box.em });
  const words = cursor.append("text").attr({ x: box.left, y: box.top - 0.4 * box.em });
  const pointed = () => {
    const [x] = d3.mouse(svg.node());
    const distance = (point) => {
      const [from, to] = extent(point);
      // A pointer just short of a wide step is aimed at its start, where the dot and the marker are.
      const early = to - from > 4 * LEAST_WIDTH_PX || point === points.at(-1) ? LEAST_WIDTH_PX : 0;
      return Math.max(from - early - x, x - to, 0);
    };
    return points.reduce((best, point) => (distance(point) <= distance(best) ? point : best));
  };
  svg.classed("trend", true).on("click", () => open(pointed()));
  svg.on("mouseleave", () => cursor.style("display", "none"));
  svg.on("mousemove", () => {
    const point = pointed();
    const [from, to] = extent(point);
    cursor.style("display", null);
    shade.attr({ x: from, width: Math.max(to - from, 2) });
    words.text(pointWords(point, history)).attr({ textLength: null, lengthAdjust: "spacingAndGlyphs" });
    words.attr("textLength", Math.min(words.node().getComputedTextLength(), box.right - box.left));
  });
}
