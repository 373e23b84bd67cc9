// The strip of the coming hours, its advice, and outage requests.

import * as api from "./api.js";
import { byId, element, fill, table } from "./dom.js";
import * as format from "./format.js";
import { components } from "./names.js";
import { change, deed } from "./operating.js";
import { watched } from "./summary.js";

const POLL_MS = 2000;
const DECADES_BELOW_LIMIT = 3;
const MOST_LABELS = 16;
const ADVICE_ROWS = 3;
const WINDOW_ROWS = 3;
export const LEVELS = {
  ok: { tone: "below", glyph: "✓", words: "Within limit" },
  near: { tone: "near", glyph: "◆", words: "Near limit" },
  over: { tone: "above", glyph: "▲", words: "Over limit" },
  unknown: { tone: "near", glyph: "?", words: "Not known yet" },
};

export const levelOf = (period) => period.level ?? "unknown";
export const linkTo = (timestamp, ...words) =>
  Object.assign(element("a", ...words), { href: `#period=${timestamp}` });

/** With the day, unless that is the outlook's own. */
export function when(instant, outlook) {
  const [day, clock] = format.time(instant).split(" ");
  const named = new Date(instant).toLocaleDateString("en-GB", { weekday: "short", day: "numeric", timeZone: "UTC" });
  return day === format.time(outlook.timestamp).split(" ")[0] ? clock : `${named} ${clock}`;
}

const identity = ({ timestamp, as_of: asOf, lolp }) => `${timestamp} ${asOf} ${lolp.mean}`;

export class Outlook {
  #form = byId("request");
  #grid;
  #outlook;
  #drawn;
  #askedAt;
  #asking = false;
  #changed;
  #explained = {};

  /** `changed` is called when there is something new to show of a period. */
  constructor(changed) {
    this.#changed = changed;
    this.#form.onsubmit = (event) => {
      event.preventDefault();
      this.#request(Object.fromEntries(new FormData(this.#form)));
    };
  }

  /** The timestamp of the period that is open, if any. */
  get wanted() {
    return location.hash.match(/^#period=(.+)/)?.[1];
  }

  /** The open period, with its explanation once that has come, and the outlook that it is in. */
  get opened() {
    const outlook = this.#outlook;
    const period = this.wanted && outlook?.periods.find(({ timestamp }) => timestamp === outlook.details);
    if (!period) return undefined;
    const { explanation, out, error } = this.#explained.of === identity(period) ? this.#explained : {};
    const { now, age_seconds, ...lasting } = outlook;
    return { outlook: lasting, period: { ...period, explanation, out, error } };
  }

  async #explain() {
    const period = this.opened?.period;
    if (!period || this.#explained.asking || this.#explained.of === identity(period)) return;
    this.#explained = { asking: true };
    const found = await api.period(this.#grid, period.timestamp).catch((error) => ({ error: error.message }));
    this.#explained = { ...found, of: identity(period) };
    this.#changed();
  }

  /** The live view does not wait for this. */
  async refresh(grid, atOnce = false) {
    if (!grid || (!atOnce && (this.#asking || performance.now() - this.#askedAt < POLL_MS))) return;
    const details = this.wanted ?? "none";
    [this.#grid, this.#asking] = [grid, true];
    try {
      const outlook = await api.outlook(grid, { details });
      if (details === (this.wanted ?? "none")) this.#outlook = { ...outlook, details };
    } catch (error) {
      if (error.status === 404) this.#outlook = undefined;
      else this.unanswered();
    }
    [this.#askedAt, this.#asking] = [performance.now(), false];
    this.#show();
    this.#explain();
  }

  /** What was last heard stays, but not as if it were fresh. */
  unanswered() {
    this.#outlook &&= { ...this.#outlook, stale: true, age_seconds: null };
    this.#show();
  }

  #show() {
    const [grid, outlook] = [this.#grid, this.#outlook];
    const { now, age_seconds: age, ...content } = outlook ?? {};
    const key = JSON.stringify(content);
    byId("outlook").hidden = !outlook;
    byId("outlook").classList.toggle("old", Boolean(outlook?.stale));
    if (outlook) fill(byId("outlook-age"), freshness(outlook));
    if (key === this.#drawn) return;
    this.#drawn = key;
    if (outlook) {
      fill(byId("outlook-verdict"), verdict(outlook));
      fill(byId("strip"), cells(grid, outlook, this.wanted));
      // A period's actions are alternatives, and its best stands for them here.
      const best = outlook.actions.filter((x, i, all) => x.period !== all[i - 1]?.period);
      best.sort((a, b) => a.out_of_date - b.out_of_date || Date.parse(a.order_by) - Date.parse(b.order_by));
      fill(byId("advice"), best.slice(0, ADVICE_ROWS).map((action) => advice(action, outlook)));
    }
    this.#changed();
  }

  async #request({ component, hours }) {
    const [button, output] = [this.#form.querySelector("button"), byId("request-result")];
    button.disabled = true;
    fill(output, element("p.quiet", "Trying each start…"));
    try {
      fill(output, ranking(await api.outageRequest(this.#grid, `${component.trim()} ${hours}h`)));
    } catch (error) {
      fill(output, element("p.near", error.message));
    }
    button.disabled = false;
  }
}

function freshness({ age_seconds: age, stale, periods, pending, condition_uncertain: uncertain }) {
  const old = periods.filter((period) => period.out_of_date).length;
  const doubts = [
    stale && "STALE",
    uncertain && "a trip may have been missed",
    old > 0 && `${old} out of date`,
    pending.length > 0 && `${pending.length} not yet worked out`,
  ].filter(Boolean);
  const told = age === null ? "no answer" : `${format.duration(Math.max(age, 0))} old`;
  return [doubts.length > 0 && element("b.near", `${doubts.join(" · ")} · `), told];
}

/** An all-clear needs every period to be known and current. */
function verdict(outlook) {
  const { periods, pending, stale, condition_uncertain: uncertain } = outlook;
  for (const level of ["over", "near"]) {
    const tight = periods.filter((period) => levelOf(period) === level);
    if (!tight.length) continue;
    const { tone, glyph, words } = LEVELS[level];
    const [first, worst] = [tight[0].timestamp, outlook.worst];
    return [
      element(`b.${tone}`, `${glyph} ${words} in ${tight.length} of ${periods.length + pending.length} periods`),
      ", first at ",
      linkTo(first, when(first, outlook)),
      ...(worst && worst !== first ? [", worst at ", linkTo(worst, when(worst, outlook))] : []),
    ];
  }
  const isSure = periods.every((period) => levelOf(period) === "ok" && !period.out_of_date);
  if (!isSure || pending.length || stale || uncertain) return element("b.near", "? Not known for every period");
  return element("b.below", `✓ Within limit to ${when(periods.at(-1).timestamp, outlook)}`);
}

function cells(grid, outlook, wanted) {
  const all = [...outlook.periods, ...outlook.pending.map((timestamp) => ({ timestamp }))];
  all.sort((a, b) => Date.parse(a.timestamp) - Date.parse(b.timestamp));
  const limit = grid.lolp_limit;
  const height = d3.scale.log().domain([limit / 10 ** DECADES_BELOW_LIMIT, 100 * limit]).clamp(true);
  byId("strip").style.setProperty("--limit", height(limit));
  byId("strip").classList.toggle("dense", all.length > 6 * MOST_LABELS);
  const every = [1, 2, 4, 8, 12, 24, 48, 96].find((n) => all.length <= n * MOST_LABELS);
  return all.map((period, index) => {
    const [level, time] = [levelOf(period), when(period.timestamp, outlook)];
    const risks = [
      ["Commitment risk", period.lolp && period],
      ["Response risk", period.operating?.response],
    ].flatMap(([name, risk]) => (risk ? [[name, watched(grid, risk)]] : []));
    const bars = risks.map(([, lolp]) => {
      const bar = element("i");
      bar.style.height = `${100 * height((lolp.provisional ? lolp.high : lolp.mean) || Number.MIN_VALUE)}%`;
      return bar;
    });
    const cell = linkTo(
      period.timestamp,
      level !== "ok" && element("b", LEVELS[level].glyph),
      element("div", bars),
      index % every === 0 && element("span", time),
    );
    const figures = risks.map(([name, lolp]) => `${name} ${format.estimate(lolp)}`);
    const words = [`${time} UTC: ${LEVELS[level].words}`, ...figures, period.out_of_date && "Out of date"];
    cell.title = cell.ariaLabel = words.filter(Boolean).join(" · ");
    cell.dataset.level = level;
    cell.classList.toggle("old", Boolean(period.out_of_date));
    cell.ariaCurrent = period.timestamp === wanted ? "time" : null;
    return cell;
  });
}

export function advice(action, outlook) {
  return element(
    `li.${action.out_of_date ? "old" : ""}`,
    element(
      "div",
      element("b.deadline", `Order by ${when(action.order_by, outlook)}`),
      element("b", deed(action)),
      " for ",
      linkTo(action.period, when(action.period, outlook)),
      element("span.quiet", ` · ${change(action)}`, action.out_of_date && " · out of date"),
    ),
  );
}

function ranking(answer) {
  if (!answer.complete) return element("p.near", "The time ran out. Use gridrisk outlook --request, which has no limit.");
  const [{ component, hours, windows }] = answer.requests;
  const ranked = windows.map((window, index) => ({ ...window, rank: index + 1 }));
  const shown = ranked.filter(({ rank }) => rank <= WINDOW_ROWS || rank > ranked.length - WINDOW_ROWS);
  const rows = shown.map(({ rank, start, end, added_risk: added, added_overload_mwh: overload, why }) => [
    `${rank}. ${when(start, answer)} to ${when(end, answer)}`,
    format.number(added),
    format.number(overload),
    why.join("; "),
  ]);
  const from = `from the snapshot of ${format.time(answer.timestamp)} UTC`;
  return [
    table(["Start and end, best first", "Added loss of load, h", "Added overload, MWh", "Against it"], rows, "The schedule is shorter than the outage."),
    element("p.quiet", `${components.text(component)} out for ${hours} h: ${windows.length} starts, ${from}.`),
  ];
}
