// The strip of the coming hours, with a cell for each period of the schedule.

import { hashOf } from "./address.js";
import { byId, element, link, patch } from "./dom.js";
import * as format from "./format.js";
import { watched } from "./risks.js";
import { time, when, zoned } from "./times.js";

const DECADES_BELOW_LIMIT = 3;
const MOST_LABELS = 6;
const MOST_MARKED = 30;
export const LEVELS = {
  ok: { tone: "below", glyph: "✓", words: "Within limit" },
  near: { tone: "near", glyph: "◆", words: "Near limit" },
  over: { tone: "above", glyph: "▲", words: "Over limit" },
  unknown: { tone: "near", glyph: "?", words: "Not known yet" },
};

export const levelOf = (period) => period.level ?? "unknown";
export const linkTo = (timestamp, ...words) => link(hashOf({ period: timestamp }), ...words);

/** `wanted` is the timestamp of the period that is open. */
export function showStrip(grid, outlook, wanted) {
  byId("outlook").hidden = !outlook;
  if (!outlook) return;
  byId("outlook").classList.toggle("outdated", outlook.stale);
  patch(byId("outlook-age"), freshness(outlook));
  patch(byId("outlook-verdict"), verdict(outlook));
  patch(byId("strip"), cells(grid, outlook, wanted));
}

function freshness({ age_seconds: age, stale, periods, pending, condition_uncertain: uncertain }) {
  const old = periods.filter((period) => period.out_of_date).length;
  const doubts = [
    stale && "STALE",
    uncertain && "a trip may have been missed",
    old > 0 && `${old} out of date`,
    pending.length > 0 && `${pending.length} not yet worked out`,
  ].filter(Boolean);
  return [
    doubts.length > 0 && element("b.near", `${doubts.join(" · ")} · `),
    `${format.duration(Math.max(age, 0))} old`,
  ];
}

/** An all-clear needs every period to be known and current. */
function verdict(outlook) {
  const { periods, pending, stale, worst, condition_uncertain: uncertain } = outlook;
  const named = (timestamp) => when(timestamp, outlook.timestamp);
  for (const level of ["over", "near"]) {
    const tight = periods.filter((period) => levelOf(period) === level);
    if (!tight.length) continue;
    const [{ tone, glyph, words }, first] = [LEVELS[level], tight[0].timestamp];
    return [
      element(
        `b.${tone}`,
        `${glyph} ${words} in ${tight.length} of ${periods.length + pending.length} periods`,
      ),
      [", from ", linkTo(first, named(first))],
      worst && worst !== first && [", worst ", linkTo(worst, named(worst))],
    ];
  }
  const isSure = periods.every((period) => levelOf(period) === "ok" && !period.out_of_date);
  if (!isSure || pending.length || stale || uncertain)
    return element("b.near", "? Not known for every period");
  return element("b.below", `✓ Within limit to ${named(periods.at(-1).timestamp)}`);
}

function cells(grid, outlook, wanted) {
  const all = [...outlook.periods, ...outlook.pending.map((timestamp) => ({ timestamp }))];
  all.sort((a, b) => Date.parse(a.timestamp) - Date.parse(b.timestamp));
  const limit = grid.lolp_limit;
  const height = d3.scale
    .log()
    .domain([limit / 10 ** DECADES_BELOW_LIMIT, 100 * limit])
    .clamp(true);
  byId("strip").style.setProperty("--limit", height(limit));
  byId("strip").classList.toggle("dense", all.length > MOST_MARKED);
  const every = Math.ceil(all.length / MOST_LABELS);
  return all.map((period, index) => {
    const level = levelOf(period);
    const risks = [
      ["Commitment risk", period.lolp && period],
      ["Response risk", period.operating?.response],
    ].flatMap(([name, risk]) => (risk ? [[name, watched(grid, risk)]] : []));
    const bars = risks.map(([, lolp]) => {
      const bar = element("i");
      bar.style.height = `${100 * height((lolp.provisional ? lolp.high : lolp.mean) || Number.MIN_VALUE)}%`;
      return bar;
    });
    const hasRoom = index % every === 0 && all.length - index > every / 2;
    const cell = linkTo(
      period.timestamp,
      level !== "ok" && element("b", LEVELS[level].glyph),
      element("div", bars),
      hasRoom && element("span", time(period.timestamp).slice(11)),
    );
    const figures = risks.map(([name, lolp]) => `${name} ${format.estimate(lolp)}`);
    const words = [
      `${zoned(period.timestamp)}: ${LEVELS[level].words}`,
      ...figures,
      period.out_of_date && "Out of date",
    ];
    cell.title = cell.ariaLabel = words.filter(Boolean).join(" · ");
    Object.assign(cell.dataset, { level, key: period.timestamp });
    cell.classList.toggle("lapsed", Boolean(period.out_of_date));
    cell.ariaCurrent = period.timestamp === wanted ? "time" : null;
    return cell;
  });
}
