// The page is drawn from three things: the address, what the daemon last said, and what the operator
// has opened. Whatever changes one of them calls `redraw`.

import { address } from "./address.js";
import { Board } from "./board.js";
import { Connection } from "./connection.js";
import { byId } from "./dom.js";
import { Freshness } from "./freshness.js";
import { showHeader } from "./header.js";
import { History } from "./history.js";
import { useNames } from "./names.js";
import { onRedraw, redraw } from "./redraw.js";
import { showSignIn } from "./sign-in.js";
import { Verify } from "./verify.js";

const connection = new Connection();
const freshness = new Freshness(connection);

/** By the id of its `main` element, which is also its word in the address. */
const PAGES = {
  live: { title: "Live", view: new Board() },
  history: { title: "History", view: new History() },
  verify: { title: "Verify", view: new Verify() },
};

onRedraw(() => {
  const { grid, network, result, explanation } = connection;
  const live = { grid, network, result, explanation, stale: freshness.show() };
  const open = Object.keys(PAGES).find((name) => name in address()) ?? "live";
  if (network) useNames(network);
  showHeader(connection.grids, live, PAGES, open);
  showSignIn(connection.error);
  byId("elsewhen").hidden = true;
  for (const name of Object.keys(PAGES)) byId(name).hidden = name !== open || !grid;
  if (grid) PAGES[open].view.show(live);
});

addEventListener("hashchange", redraw);
connection.poll();
