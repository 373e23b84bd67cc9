const SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹";

export const STATES = {
  normal: { label: "Normal", glyph: "●" },
  contingency: { label: "Contingency", glyph: "▲" },
  risk: { label: "Loss of load", glyph: "■" },
};

/** Of a result or a stored point. Load is lost by being shed, or by being cut off. */
export const stateLabel = ({ state, shed_mw: shed }) =>
  state !== "risk" ? STATES[state].label : shed === 0 ? "Load interrupted" : "Shedding load";

export const powerOfTen = (exponent) =>
  "10" +
  String(exponent)
    .replace("-", "⁻")
    .replace(/\d/g, (digit) => SUPERSCRIPTS[digit]);

/** Two digits, which is all that a few percent of sampling error leaves. */
export function number(value) {
  if (value == null) return "–";
  if (value === 0) return "0";
  if (Math.abs(value) >= 9.95) return count(value).replace("-", "−");
  if (Math.abs(value) >= 0.00995) return value.toPrecision(2).replace("-", "−");
  const [mantissa, exponent] = value.toExponential(1).split("e");
  return `${mantissa.replace("-", "−")}×${powerOfTen(Number(exponent))}`;
}

export const count = (value) => (value == null ? "–" : Math.round(value).toLocaleString("en-US"));
export const counted = (value, thing) => `${count(value)} ${thing}${value === 1 ? "" : "s"}`;
export const megawatts = (value) => `${number(value)} MW`;

/** Rounded up, so that an overload never reads as 100%. */
export const loading = (share) => `${Math.ceil(100 * share - 1e-3)}%`;

/** Neither a zero nor a rough figure may look sure. */
export function estimate({ mean, high, provisional, converged }) {
  if (provisional || mean === null || (mean === 0 && high > 0)) return `< ${number(high)}`;
  return (converged === false || high > 1.25 * mean ? "≈" : "") + number(mean);
}

export const interval = ({ low, high, provisional }) =>
  low === high ? "exact" : `${number(provisional ? 0 : low)} to ${number(high)}`;

/** The LOLP or EDNS of a horizon or the response, with the flags that they share. */
export const flagged = ({ converged, provisional, ...risk }, name = "lolp") => ({
  ...risk[name],
  converged,
  provisional,
});

export function percent(share) {
  if (share > 0 && share < 0.001) return "<0.1%";
  if (share < 1 && share > 0.999) return ">99.9%";
  return `${(100 * share).toFixed(1)}%`;
}

export function factor(after, before) {
  if (!(before > 0)) return "–";
  const ratio = after / before;
  if (ratio === 0) return "to 0";
  const rounded = (value) => number(Number(value.toPrecision(2)));
  return ratio >= 0.95 ? `×${rounded(ratio)}` : `÷${rounded(1 / ratio)}`;
}

export function duration(seconds) {
  const units = [
    [31536000, "years"],
    [86400, "days"],
    [3600, "h"],
    [60, "min"],
  ];
  const [size, unit] = units.find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${count(seconds / size)} ${unit}`;
}

export const horizon = (name) =>
  name === "steady" ? "long run" : name.replace(/ ?([a-z])$/i, " $1").replace(/ m$/, " min");

/** The entry of `lolp_above` for the grid's threshold, whose key has six digits. */
export const atThreshold = ({ threshold_mw: threshold }, { lolp_above: above }) =>
  Object.entries(above ?? {}).find(([mw]) => Math.abs(mw - threshold) < 1e-5 * threshold)?.[1];

/** What follows the name of a risk that counts only losses above a threshold. */
export const above = (mw) => (mw > 0 ? ` >${mw} MW` : "");

export const lolpAt = (name, mw) =>
  `LOLP${above(mw)} ${name === "steady" ? "in the" : "at"} ${horizon(name)}`;

/** How an estimate stands against the limit. Its interval decides, so that noise cannot. */
export function standing({ low, high, provisional }, limit, uncertain = false) {
  if (provisional && high > limit) return { name: "near", label: "? Not known yet" };
  if (low > limit) return { name: "above", label: "▲ Above limit" };
  if (high > limit) return { name: "near", label: "◆ At limit" };
  if (uncertain) return { name: "near", label: "? May be higher" };
  return { name: "below", label: "✓ Within limit" };
}
