import { Accepted } from "./accepted.js";
import * as api from "./api.js";
import { showContributors, showDetails } from "./explanation.js";
import { byId, fill } from "./dom.js";
import { Freshness } from "./freshness.js";
import { HistoryView, LiveTrend } from "./history.js";
import { Diagram } from "./network.js";
import { useNames } from "./names.js";
import { showActions, showOverloads, showResponse } from "./operating.js";
import { Outlook } from "./outlook.js";
import { showPeriod } from "./period.js";
import { showAssumptions, showContext, showForecasts, showHorizons, showState } from "./summary.js";
import { WhatIf } from "./what-if.js";

const POLL_MS = 1000;
const SETTINGS_MS = 10000;

const freshness = new Freshness();
const [diagram, trend, past, whatIf, accepted] = [
  new Diagram(),
  new LiveTrend(),
  new HistoryView(),
  new WhatIf(),
  new Accepted(),
];
const outlook = new Outlook(() => grid && result && show(result));
let grid, result, explanation, drawn, settingsAt, switching;

async function poll() {
  try {
    if (!(performance.now() - settingsAt < SETTINGS_MS)) await readSettings();
    const latest = await api.latest(grid).catch(noneIfMissing);
    if (latest) await followSwitching(latest);
    if (latest) show(latest);
    freshness.heard(grid, latest);
    outlook.refresh(grid);
    byId("sign-in").hidden = true;
  } catch (error) {
    if (!error.status) console.error(error);
    // The daemon may come back with another case, so everything is read again.
    settingsAt = grid = undefined;
    freshness.failed(error);
    outlook.unanswered();
    byId("sign-in").hidden = error.status !== 401;
  }
  setTimeout(poll, POLL_MS);
}

function noneIfMissing(error) {
  if (error.status !== 404) throw error;
  return null;
}

async function readSettings() {
  const { grids } = await api.grids();
  const wanted = new URLSearchParams(location.search).get("grid");
  const chosen = wanted === null ? grids[0] : grids.find(({ name }) => name === wanted);
  const options = grids.map(({ name }) => new Option(name, name, false, name === chosen?.name));
  if (!grid) fill(byId("grid"), !chosen && new Option(""), options);
  if (!chosen) throw new api.Refusal(404, `there is no grid named ${wanted}`);
  if (JSON.stringify(chosen) !== JSON.stringify(grid)) {
    past.use(chosen);
    switching = undefined;
  }
  [grid, settingsAt] = [chosen, performance.now()];
}

/** All in a snapshot that can join or part buses, or put equipment in or out. */
function switchingOf({ snapshot: { outages = [], standby = [], in_service, switches, network } }) {
  const ids = [outages, standby].map((list) => list.map(({ id }) => id).sort());
  return JSON.stringify([ids, in_service, switches, network]);
}

async function followSwitching(latest) {
  if (switchingOf(latest) === switching) return;
  const network = await api.network(grid);
  useNames(network);
  diagram.use(network);
  whatIf.use(grid, network);
  [switching, drawn] = [switchingOf(latest), undefined];
}

function show(latest) {
  const { now, age_seconds, stability, ...content } = latest;
  const { opened } = outlook;
  const key = JSON.stringify([content, stability && { ...stability, age_seconds: 0 }]);
  result = latest;
  document.body.classList.toggle("ahead", Boolean(opened));
  if (opened) return void showAhead(opened);
  document.body.classList.remove("outdated");
  trend.refresh(grid, result, key !== drawn);
  if (key === drawn) return;
  const isAsFull = result.explanation && (result.explanation.complete || !explanation?.complete);
  if (isAsFull || !explanation || !canStandIn(explanation.of)) {
    explanation = result.explanation && { ...result.explanation, of: result };
  }
  document.body.classList.toggle("explaining", explanation?.of !== result);
  document.body.classList.toggle("dispatched", Boolean(result.operating));
  document.body.classList.toggle("uncertain", Boolean(result.condition_uncertain));
  past.endAt(result.timestamp);
  chooseView();
  showContext(result);
  showState(grid, result, explanation);
  showAssumptions(result);
  showResponse(grid, result);
  showHorizons(grid, result);
  showActions(explanation, (title, update) => whatIf.open(title, update));
  showOverloads(result);
  accepted.show(grid, result, explanation);
  showForecasts(result);
  showContributors(explanation, result.accepted);
  showDetails(grid, result, explanation);
  diagram.show(grid, result, explanation);
  whatIf.follow(result);
  drawn = key;
}

function showAhead(opened) {
  const key = JSON.stringify(opened);
  showContext(result);
  if (key === drawn) return;
  chooseView();
  showPeriod(grid, opened, diagram);
  drawn = key;
}

/** An explanation follows its result by a moment. The last may stay until then, but not past a trip. */
function canStandIn(earlier) {
  const topology = (each) => each.state + switchingOf(each);
  const seconds = (Date.parse(result.timestamp) - Date.parse(earlier.timestamp)) / 1000;
  return topology(earlier) === topology(result) && seconds <= grid.stale_after_seconds;
}

function chooseView() {
  const view = location.hash === "#history" ? "history" : "live";
  byId("live").hidden = view !== "live" || !result;
  past.setOpen(view === "history");
  for (const name of ["live", "history"])
    byId(`${name}-tab`).ariaCurrent = name === view && !outlook.wanted ? "page" : null;
}

byId("grid").onchange = ({ target }) =>
  (location.search = new URLSearchParams({ grid: target.value }));
byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  api.signIn(event.target.token.value.trim());
  event.target.reset();
};
addEventListener("hashchange", () => {
  chooseView();
  if (grid && result) show(result);
  outlook.refresh(grid, true);
});
chooseView();
poll();
