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
