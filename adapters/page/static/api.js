// Paths are relative, so that the page also works under a reverse proxy's prefix.

/** An answer that is an error. `token` is the one that was sent. */
export class Refusal extends Error {
  constructor(status, message, token) {
    super(message);
    Object.assign(this, { status, token });
  }
}

export function noneIfMissing(error) {
  if (error.status !== 404) throw error;
  return null;
}

export const token = () => sessionStorage.getItem("token");
export const signIn = (given) => sessionStorage.setItem("token", given);

/** A header holds bytes, and no control characters. Any other text would make `fetch` fail. */
const asHeader = (text) => String.fromCharCode(...new TextEncoder().encode(text.replace(/\p{Cc}/gu, "?")));

async function request(path, seconds, options = {}) {
  const sent = token();
  const response = await fetch(`api/v1/grids${path}`, {
    ...options,
    cache: "no-store",
    headers: { ...options.headers, ...(sent && { Authorization: `Bearer ${asHeader(sent)}` }) },
    signal: AbortSignal.timeout(1000 * seconds),
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? response.statusText, sent);
}

const at = (grid, route, query = {}) =>
  `/${encodeURIComponent(grid.name)}/${route}?${new URLSearchParams(query)}`;
const json = (response) => response.json();

export const grids = () => request("", 5).then(json);
export const latest = (grid) => request(at(grid, "latest"), 5).then(json);
export const network = (grid, query) => request(at(grid, "network", query), 30).then(json);
export const search = (grid, query) => request(at(grid, "search", query), 15).then(json);
export const overloads = (grid) => request(at(grid, "overloads"), 180).then(json);
export const record = (grid, time) => request(at(grid, `results/${encodeURIComponent(time)}`), 30).then(json);
export const outlook = (grid, query) => request(at(grid, "outlook", query), 15).then(json);
export const period = (grid, time) => request(at(grid, `outlook/periods/${time}`), 600).then(json);
export const history = (grid, query) => request(at(grid, "history", query), 30).then(json);
export const verification = (grid, query) => request(at(grid, "verification", query), 660).then(json);

export const historyCsv = (grid, query) =>
  request(at(grid, "history", { ...query, format: "csv" }), 60).then((reply) => reply.blob());

const post = (path, seconds, body) =>
  request(path, seconds, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  }).then(json);

export const whatIf = (grid, changes) => post(at(grid, "what-if"), 180, changes);
export const outageRequest = (grid, text) => post(at(grid, "outlook/requests"), 600, { request: text });
export const accept = (grid, items) => post(at(grid, "acceptances"), 30, items);
export const withdraw = (grid, { kind, id }) =>
  request(at(grid, "acceptances", { kind, id }), 30, { method: "DELETE" });
