// Paths are relative, so that the page also works under a reverse proxy's prefix.

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const signIn = (token) => sessionStorage.setItem("token", token);

async function request(path, seconds, options = {}) {
  const token = sessionStorage.getItem("token");
  const response = await fetch(`api/v1/grids${path}`, {
    ...options,
    cache: "no-store",
    headers: { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) },
    signal: AbortSignal.timeout(1000 * seconds),
  });
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? response.statusText);
}

const at = (grid, route, query = {}) =>
  `/${encodeURIComponent(grid.name)}/${route}?${new URLSearchParams(query)}`;
const json = (response) => response.json();

export const grids = () => request("", 5).then(json);
export const latest = (grid) => request(at(grid, "latest"), 5).then(json);
export const network = (grid) => request(at(grid, "network"), 15).then(json);
export const outlook = (grid, query) => request(at(grid, "outlook", query), 15).then(json);
export const period = (grid, time) => request(at(grid, `outlook/periods/${time}`), 600).then(json);
export const history = (grid, query) => request(at(grid, "history", query), 30).then(json);

export const historyCsv = (grid, query) =>
  request(at(grid, "history", { ...query, format: "csv" }), 60).then((reply) => reply.blob());

const post = (path, seconds, body) =>
  request(path, seconds, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  }).then(json);

export const whatIf = (grid, update) => post(at(grid, "what-if"), 180, update);
export const outageRequest = (grid, text) => post(at(grid, "outlook/requests"), 600, { request: text });
export const accept = (grid, items) => post(at(grid, "acceptances"), 30, items);
export const withdraw = (grid, { kind, id }) =>
  request(at(grid, "acceptances", { kind, id }), 30, { method: "DELETE" });
