// The form that asks for a token.

import { byId } from "./parts.js";

/** A much longer one would not fit in a request's headers. */
const LONGEST_TOKEN = 1000;

let refusals = 0;

export const currentToken = () => sessionStorage.getItem("token");

/** @type {(refusal: string | null) => void} */
export function askForToken(refusal) {
  sessionStorage.removeItem("token");
  refusals = refusal === null ? 0 : refusals + 1;

  // The count shows that a second try was made, when its refusal has the same words as the first.
  byId("refusal").textContent = refusal === null
    ? "This node needs a token with admin on all keys. It is kept in this tab only."
    : `Refused${refusals > 1 ? ` again (try ${refusals})` : ""}. ${refusal}`;
  byId("refusal").className = refusal === null ? "" : "bad";
  byId("door").hidden = false;
  byId("token").focus();
}

/** @type {(use: () => void) => void} */
export function onToken(use) {
  byId("door").addEventListener("submit", event => {
    event.preventDefault();
    const input = /** @type {HTMLInputElement} */ (byId("token"));
    const token = input.value.trim();
    input.value = "";
    if (token.length > LONGEST_TOKEN) {
      askForToken("That is too long to be a token.");
    } else if (!/^[!-~]+$/.test(token)) {
      askForToken("A token is one word of plain letters, digits and signs.");
    } else {
      sessionStorage.setItem("token", token);
      byId("door").hidden = true;
      use();
    }
  });
}
