// Why and where.

import { acceptedMark } from "./accepted.js";
import { byId, element, heading, patch, separated, span } from "./dom.js";
import * as format from "./format.js";
import { absence, inLine, inTable } from "./lists.js";
import { buses, busesIn, components, placed } from "./names.js";
import { locatable, rowAt } from "./places.js";
import { zoned } from "./times.js";

export const TOP_CONTRIBUTORS = 5;
const CAUSES = { generation: "Generation", transmission: "Transmission", both: "Both" };

export function showContributors(view) {
  const { contributors = [], threshold_mw: mw, horizon } = view.explanation ?? {};
  const most = d3.max(contributors, ({ probability }) => probability);
  const toRow = ({ outages, pairs = [], probability, shed_mw }) =>
    rowAt({ components: outages }, [
      [
        acceptedMark(view.result, "radial_load", `${outages}`),
        outages.length ? separated(outages.map(placed), " + ") : "Nothing more out",
        pairs.map((pair) =>
          element(
            "span.near",
            outages.length > 2 && `, ${pair.map(components.short).join(" with ")}`,
            " by one fault",
          ),
        ),
      ],
      element("div.share", span("i", 0, probability / most)),
      format.number(probability),
      format.number(shed_mw),
    ]);
  const headers = ["If these are out", "", "Probability", "MW shed"];
  const remark =
    horizon && `to losses${format.above(mw)}${view.period ? "" : ` at ${format.horizon(horizon)}`}`;
  patch(
    byId("contributors"),
    heading("Top contributors", remark),
    inTable("contributors", contributors, {
      first: TOP_CONTRIBUTORS,
      headers,
      toRow,
      whenEmpty: absence(view),
    }),
  );
}

export function showDetails(view) {
  const parts = view.explanation ? explained(view) : element("section", element("p.quiet", absence(view)));
  patch(byId("details"), parts, stability(view));
}

function explained(view) {
  const { explanation, period } = view;
  const at = period ? "" : `at ${format.horizon(explanation.horizon)}`;
  /** A record does not keep every part. */
  const part = (title, items, headers, toRow, { remark = at, none } = {}) =>
    items &&
    element(
      "section.explained",
      heading(title, remark),
      inTable(title, items, { headers, toRow, whenEmpty: absence(view, none) }),
    );
  const ranked = (byName, size) => byName && Object.entries(byName).sort(([, a], [, b]) => size(b) - size(a));
  const shares = (title, kind, byName, toRow) =>
    part(
      title,
      ranked(byName, (x) => x.edns_mw.mean),
      [kind, "LOLP", "EDNS, MW"],
      ([name, { lolp, edns_mw }]) => toRow(name, [format.estimate(lolp), format.estimate(edns_mw)]),
    );
  const present = explanation.of.horizons[explanation.horizon].lolp.mean;
  const importance = (title, items, none) =>
    part(
      title,
      items,
      ["Component", "LOLP", "Change"],
      ({ id, lolp }) =>
        rowAt({ components: [id] }, [placed(id), format.estimate(lolp), format.factor(lolp.mean, present)]),
      { none },
    );
  const failures = explanation.n_minus_1_failures.map((id) =>
    locatable(element("span", placed(id)), { components: [id] }),
  );
  return [
    failures.length > 0 &&
      element(
        "section.explained",
        heading(
          "Sheds load alone",
          `even with redispatch${view.result.basis ? "; a record keeps the worst 20" : ""}`,
        ),
        element("p", inLine("N-1", failures, 4)),
      ),
    shares("Buses at risk", "Bus", explanation.buses, (id, cells) =>
      rowAt({ buses: [id] }, [buses.label(id), ...cells]),
    ),
    importance("If it trips now", explanation.if_tripped),
    importance(
      "If it comes back now",
      explanation.if_restored,
      "No reported outage or standby would matter.",
    ),
    shares("Areas at risk", "Area", explanation.areas, (name, cells) =>
      rowAt({ buses: busesIn(name), title: `Area ${name}` }, [name, ...cells]),
    ),
    shares("Causes", "Short of", explanation.causes, (name, cells) => [CAUSES[name], ...cells]),
    part(
      "Binding branches",
      ranked(explanation.binding_branches, (x) => x.mean),
      ["Branch", "Probability"],
      ([id, chance]) => rowAt({ components: [id] }, [placed(id), format.estimate(chance)]),
    ),
    !period &&
      part(
        "From now to each horizon",
        explanation.up_to && Object.entries(explanation.up_to),
        ["Horizon", "Any loss", "EENS, MWh"],
        ([name, sums]) => [
          format.horizon(name),
          format.estimate(sums.loss_within),
          format.estimate(sums.eens_mwh),
        ],
        { remark: "" },
      ),
  ];
}

function stability({ grid, result: { stability: risk } }) {
  if (!risk) return null;
  const toRow = ({ branch, bus, type, share }) =>
    rowAt(branch ? { components: [branch] } : { buses: [bus] }, [
      branch ? placed(branch) : `Bus ${buses.text(bus)}`,
      type.replaceAll("_", " "),
      format.percent(share),
    ]);
  return element(
    "section",
    heading("Transient instability", `as of ${zoned(risk.timestamp)}`),
    inTable("faults", risk.contributors, { headers: ["Fault on", "Type", "Share"], toRow }),
    element(
      "p.quiet",
      `${risk.converged ? "95%" : "Not converged"}: ${format.interval(risk.instability_probability)} `,
      `in ${risk.period_hours} h; limit ${format.number(grid.instability_limit)}`,
    ),
  );
}
