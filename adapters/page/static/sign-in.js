// The form for the daemon's token.

import * as api from "./api.js";
import { byId, patch } from "./dom.js";

byId("sign-in").onsubmit = (event) => {
  event.preventDefault();
  api.signIn(event.target.token.value.trim());
  event.target.reset();
  patch(byId("sign-in-refusal"));
};

/** `error` is that of the last poll. */
export function showSignIn(error) {
  byId("sign-in").hidden = error?.status !== 401;
  const refused = error?.token && error.token === api.token() ? error.token : "";
  const [odd] = refused.match(/[^ -~]/u) ?? [];
  const code = odd?.codePointAt(0).toString(16).toUpperCase().padStart(4, "0");
  const hint = odd && ` It holds “${odd}” (U+${code}), which pasting may have put there.`;
  patch(byId("sign-in-refusal"), refused && ["That token was not accepted.", hint]);
}
