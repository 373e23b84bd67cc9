// The words on the network diagram: the most urgent first, and then as many others as have room.

import { each } from "./chart.js";
import { holdsItsId } from "./drawing.js";
import * as format from "./format.js";
import * as names from "./names.js";

const MOST_TAGS = 70;
const MOST_TRIED = 400;
const MOST_NAMED = 200;
const MOST_CHOSEN_NAMED = 12;
const MOST_DARK = 12;
const LONGEST_NAME = 24;
const TAGGED_FROM = 0.85;
/** By kind, how many lines a tag may step aside rather than go unsaid. */
const LEEWAY = { chosen: 2, overloaded: 2, out: 2, dark: 1, above: 1, contributor: 1 };

const clipped = (words) => (words.length > LONGEST_NAME ? `${words.slice(0, LONGEST_NAME - 1)}…` : words);
const units = (ids) =>
  ids.length > 2 ? `${ids.length} units` : ids.map(names.components.short).map(clipped).join(", ");

export function drawTags(svg, lines, buses, frame) {
  const { width, height, em } = frame;
  const half = (tag) =>
    (/%$/.test(tag.words) ? 0.34 : tag.kind === "name" ? 0.22 : 0.27) * em * tag.words.length;
  const clash = (a, b) => Math.abs(a.x - b.x) < half(a) + half(b) && Math.abs(a.y - b.y) < 0.95 * em;
  const kept = [];
  for (const tag of wanted(lines, buses, frame).slice(0, MOST_TRIED)) {
    if (tag.x < 0 || tag.x > width || tag.y < -em || tag.y > height + em || kept.length === MOST_TAGS)
      continue;
    tag.x = Math.min(Math.max(tag.x, half(tag)), width - half(tag));
    tag.y = Math.min(Math.max(tag.y, em / 2), height - em / 2);
    const steps = [0, 1, -1, 2, -2].slice(0, 1 + 2 * (LEEWAY[tag.kind] ?? 0));
    const places = steps.map((step) => ({ ...tag, y: tag.y + step * em }));
    const free = places.find((place) => !kept.some((other) => clash(place, other)));
    if (free) kept.push(free);
  }
  each(svg, "text", kept)
    .attr({ class: (tag) => `tag ${tag.kind}`, x: (tag) => tag.x, y: (tag) => tag.y, dy: "0.35em" })
    .text((tag) => tag.words);
}

function wanted(lines, buses, frame) {
  const { radius, em, limit, isCrowded, isSmall } = frame;
  const onLine = (line, words) => {
    // Clear of the ring that a short line has.
    const below = line.length < 2 * em ? 1.5 * em : 0;
    return { x: (line.x1 + line.x2) / 2, y: (line.y1 + line.y2) / 2 + below, kind: line.kind, words };
  };
  const byBus = ({ at: [x, y], darkMw }, side, kind, words) => {
    const clear = 1.3 * radius + (darkMw && isCrowded ? 1.5 : 0.6) * em;
    return { x, y: y + side * clear, kind, words };
  };
  const nameOf = (bus) => {
    const name = names.buses.short(bus.id);
    return name === bus.id && holdsItsId(bus, frame) ? "" : clipped(name);
  };
  const urgentFirst = [...lines].reverse();
  const ofKind = (...kinds) => urgentFirst.filter((line) => kinds.includes(line.kind));
  const withLoading = (line) => onLine(line, format.loading(line.loading));
  const withName = (mark) => (line) => onLine(line, mark + clipped(names.components.short(line.id)));
  const atTrouble = new Set(
    ofKind("overloaded", "out", "threatened").flatMap((line) => [line.from_bus, line.to_bus]),
  );
  const isFew = buses.filter((bus) => bus.chosen).length <= MOST_CHOSEN_NAMED;
  const riskiestFirst = [...buses].sort((a, b) => b.darkMw - a.darkMw || b.lolp - a.lolp);
  const byName = Map.groupBy(riskiestFirst, (bus) =>
    bus.darkMw
      ? "dark"
      : bus.lolp > limit
        ? "above"
        : bus.chosen && isFew
          ? "chosen"
          : atTrouble.has(bus.id)
            ? "troubled"
            : "other",
  );
  const named = (group, kind, words = nameOf) =>
    (byName.get(group) ?? []).map((bus) => byBus(bus, -1, kind, words(bus)));
  return [
    ...named("chosen", "chosen"),
    ...ofKind("overloaded").map(withLoading),
    ...named(
      "dark",
      "dark",
      (bus) => `■ ${clipped(names.buses.short(bus.id))}: ${format.megawatts(bus.darkMw)}`,
    ).slice(0, MOST_DARK),
    ...ofKind("out").map(withName("✕ ")),
    ...buses.filter((bus) => bus.out.length).map((bus) => byBus(bus, 1, "out", `✕ ${units(bus.out)}`)),
    ...named("above", "above", (bus) => `▲${nameOf(bus)}`).slice(0, isCrowded ? 8 : Infinity),
    ...ofKind("threatened").map(withLoading),
    ...(isSmall
      ? []
      : urgentFirst
          .filter((line) => line.contributes)
          .map(withName(""))
          .map((tag) => ({ ...tag, kind: "contributor" }))),
    ...buses.filter((bus) => bus.behind.length).map((bus) => byBus(bus, 1, "contributor", units(bus.behind))),
    ...(isCrowded
      ? []
      : ofKind("loaded", "binding")
          .filter((line) => line.loading >= TAGGED_FROM)
          .map(withLoading)),
    ...(isCrowded ? [] : named("troubled", "name")),
    ...(buses.length > MOST_NAMED ? [] : named("other", "name")),
  ].filter(({ words }) => words);
}
