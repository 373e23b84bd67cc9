// Why and where.

import { byId, element, fill, heading, span, table } from "./dom.js";
import * as format from "./format.js";
import { buses, components } from "./names.js";

const ROWS = 5;
const CAUSES = { generation: "Generation", transmission: "Transmission", both: "Both" };

const card = (title, remark, ...body) =>
  element("section.card.explained", heading(title, remark), ...body);

/** An empty part of an unfinished explanation is no finding. */
const absence = ({ complete }, finding = "None found.") => (complete ? finding : "Working…");

export function showContributors(explanation, accepted = []) {
  if (!explanation) {
    fill(byId("contributors"), heading("Top contributors"), element("p.quiet", "Working…"));
    return;
  }
  const top = explanation.contributors.slice(0, ROWS);
  const most = d3.max(top, ({ probability }) => probability);
  const rows = top.map(({ outages, probability, shed_mw }) => [
    element(
      "span",
      accepted.some(({ kind, id, applies }) => applies && kind === "radial_load" && `${outages}` === id) &&
        element("span.accepted", "accepted"),
      outages.map(components.text).join(" + ") || "Nothing more out",
    ),
    element("div.share", span("i", 0, probability / most)),
    format.number(probability),
    format.number(shed_mw),
  ]);
  const above = explanation.threshold_mw > 0 ? `to losses >${explanation.threshold_mw} MW ` : "";
  fill(
    byId("contributors"),
    heading("Top contributors", `${above}at ${format.horizon(explanation.horizon)}`),
    table(["Outages", "", "Probability", "MW shed"], rows, absence(explanation)),
  );
}

export function showDetails(grid, result, explanation) {
  fill(
    byId("details"),
    explanation && explained(explanation),
    stabilityCard(grid, result.stability),
  );
}

function explained(explanation) {
  const at = `at ${format.horizon(explanation.horizon)}`;
  const none = absence(explanation);
  const failures = explanation.n_minus_1_failures.map(components.text);
  const binding = Object.entries(explanation.binding_branches)
    .sort((a, b) => b[1].mean - a[1].mean)
    .slice(0, ROWS)
    .map(([id, probability]) => [components.label(id), format.estimate(probability)]);
  const exposure = Object.entries(explanation.up_to).map(([name, { eens_mwh, loss_within }]) => [
    format.horizon(name),
    format.estimate(loss_within),
    format.estimate(eens_mwh),
  ]);
  return [
    card(
      "If it trips now",
      at,
      importance(explanation.if_tripped, explanation),
      failures.length > 0 && element("p.quiet", `Sheds load alone: ${format.some(failures)}`),
    ),
    card(
      "If it comes back now",
      at,
      importance(explanation.if_restored, explanation, "Nothing to bring back."),
    ),
    card("Buses at risk", at, shares("Bus", explanation.buses, none, buses.label)),
    card("Areas at risk", at, shares("Area", explanation.areas, none)),
    card(
      "Causes",
      at,
      shares("Short of", explanation.causes, none, (name) => CAUSES[name]),
    ),
    card("Binding branches", at, table(["Branch", "Probability"], binding, none)),
    card(
      "From now to each horizon",
      null,
      table(["Horizon", "Any loss", "EENS, MWh"], exposure, none),
    ),
  ];
}

function importance(ranked, explanation, whenEmpty) {
  const present = explanation.of.horizons[explanation.horizon].lolp.mean;
  const rows = ranked
    .slice(0, ROWS)
    .map(({ id, lolp }) => [components.label(id), format.estimate(lolp), format.factor(lolp.mean, present)]);
  return table(["Component", "LOLP", "Change"], rows, absence(explanation, whenEmpty));
}

function shares(kind, byName, whenEmpty, label = (name) => name) {
  const rows = Object.entries(byName)
    .sort((a, b) => b[1].edns_mw.mean - a[1].edns_mw.mean)
    .slice(0, ROWS)
    .map(([name, { lolp, edns_mw }]) => [
      label(name),
      format.estimate(lolp),
      format.estimate(edns_mw),
    ]);
  return table([kind, "LOLP", "EDNS, MW"], rows, whenEmpty);
}

function stabilityCard(grid, stability) {
  if (!stability) return null;
  const probability = stability.instability_probability;
  const rows = stability.contributors
    .slice(0, ROWS)
    .map(({ branch, bus, type, share }) => [
      branch ? components.label(branch) : `Bus ${buses.text(bus)}`,
      type.replaceAll("_", " "),
      format.percent(share),
    ]);
  return element(
    "section.card",
    heading("Transient instability", `as of ${format.time(stability.timestamp)} UTC`),
    table(["Fault on", "Type", "Share"], rows),
    element(
      "p.quiet",
      `${stability.converged ? "95%" : "Not converged"}: ${format.interval(probability)} `,
      `in ${stability.period_hours} h; limit ${format.number(grid.instability_limit)}`,
    ),
  );
}
