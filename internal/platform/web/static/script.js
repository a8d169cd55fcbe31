// Every page works without this script; it only saves clicks.
"use strict";

// Submitted before the page has loaded, the form replaces it in the history, so the back
// button does not send it again.
document.querySelector("form[data-autosubmit]")?.submit();

// Search as you type: ask for the page that the form would give, and take its results.
for (const form of document.querySelectorAll("form[data-live]")) {
  const results = document.getElementById(form.dataset.live);
  const status = document.getElementById(form.dataset.live + "-status");
  const input = form.querySelector("input[type=search]");
  let pending, timer;

  async function search() {
    pending?.abort();
    pending = new AbortController();
    const address = form.action + "?" + new URLSearchParams(new FormData(form));
    try {
      const response = await fetch(address, { signal: pending.signal });
      if (!response.ok) return location.assign(address); // that page says what is wrong
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      results.replaceChildren(...page.getElementById(results.id).childNodes);
      status.textContent = page.getElementById(status.id).textContent;
      history.replaceState(null, "", address);
    } catch (error) {
      if (error.name !== "AbortError") status.textContent = "The search did not get through. Press Search to try again.";
    }
  }

  input.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(search, 100);
  });

  document.addEventListener("keydown", (event) => {
    const stops = [input, ...results.querySelectorAll("button")];
    const at = stops.indexOf(document.activeElement);
    const next = at >= 0 && stops[at + { ArrowDown: 1, ArrowUp: -1 }[event.key]];
    if (next) {
      event.preventDefault();
      next.focus();
    }
  });
}

// A passkey is the one thing that needs this script. Its bytes travel as base64url.
for (const form of document.querySelectorAll("form[data-passkey]")) {
  const decode = (text) => Uint8Array.from(atob(text.replaceAll("-", "+").replaceAll("_", "/")), (c) => c.charCodeAt(0));
  const encode = (bytes) => btoa(String.fromCharCode(...new Uint8Array(bytes))).replaceAll("+", "-").replaceAll("/", "_").replaceAll("=", "");

  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const publicKey = JSON.parse(form.dataset.options);
    publicKey.challenge = decode(publicKey.challenge);
    for (const named of [publicKey.user ?? [], publicKey.allowCredentials ?? [], publicKey.excludeCredentials ?? []].flat()) named.id = decode(named.id);
    try {
      const made = await navigator.credentials[form.dataset.passkey]({ publicKey });
      const response = { transports: made.response.getTransports?.() };
      for (const part of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
        if (made.response[part]) response[part] = encode(made.response[part]);
      }
      form.elements.passkey.value = JSON.stringify({ id: made.id, rawId: encode(made.rawId), type: made.type, response });
      form.submit();
    } catch (error) {
      form.querySelector("[role=alert]").textContent =
        error.name === "InvalidStateError" ? "This device already has a passkey for your account." : "Your browser gave no passkey. Try again, or use another way.";
    }
  });
}
