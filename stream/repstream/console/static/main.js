// The frame: the way in, the theme, and which view shows.

import { keepScroll, link, place } from "./address.js";
import { audit } from "./audit.js";
import { fill, h, stored } from "./dom.js";
import { reviews } from "./find.js";
import { overview } from "./overview.js";
import { failure, field } from "./parts.js";
import { rater } from "./rater.js";
import { rejected } from "./rejected.js";
import { ring } from "./ring.js";
import { forgetSelections } from "./selection.js";
import { seller } from "./seller.js";
import { sellers } from "./sellers.js";
import { source, token } from "./source.js";

const VIEWS = new Map(Object.entries({ overview, sellers, seller, ring, ...(source.live && { rater, reviews, rejected, audit, orders: audit }) }));
const TABS = { seller: "sellers", rater: "sellers", ring: "overview", orders: "audit" };
const part = (name) => document.getElementById(name);
const main = part("view");
let showing = new AbortController();

async function show() {
  showing.abort();
  const { signal } = (showing = new AbortController());
  takeToken();
  const { view, parameters } = place();
  try {
    source.session ??= await source.openSession();
  } catch (error) {
    return signal.aborted || wayIn(error);
  }
  if (signal.aborted) return;
  dressFrame(TABS[view] ?? view);
  fill(main, (VIEWS.get(view) ?? overview)(parameters, signal));
  document.title = `${main.querySelector("h1").textContent} · repstream`;
  keepScroll(main, signal);
  (("find" in parameters && part("search")) || main).focus({ preventScroll: true });
}

/** The token leaves the address at once, so that a copied link does not carry it. */
function takeToken() {
  if (!location.hash.startsWith("#token=")) return;
  // As a query, but for the plus sign, which tokens in base64 have.
  token.set(new URLSearchParams(location.hash.slice(1).replaceAll("+", "%2B")).get("token"));
  source.session = null;
  history.replaceState(null, "", link(""));
}

function wayIn(error) {
  dressFrame(null);
  const input = h("input", { type: "password", required: true, autocomplete: "current-password" });
  const onsubmit = (event) => {
    event.preventDefault();
    token.set(input.value.trim());
    show();
  };
  fill(main, h("form", { class: "card narrow", onsubmit },
    h("h1", {}, "Sign in"),
    h("p", { class: "soft" }, "The read token lets you look. Your own token, or the write token, may also let you moderate."),
    (error.status !== 401 || Boolean(token.get())) && failure(error.message),
    field("Token", input),
    h("button", { class: "primary" }, "Open the console")));
  input.focus();
}

function dressFrame(view) {
  const { session } = source;
  for (const tab of document.querySelectorAll("nav a")) {
    tab.ariaCurrent = tab.dataset.view === view ? "page" : null;
    tab.hidden = !session || !VIEWS.has(tab.dataset.view);
  }
  const mode = session?.simulated ? "Simulated" : session?.name ?? (session?.may_write === false && "Read only");
  Object.assign(part("mode"), { hidden: !mode, textContent: mode || "" });
  Object.assign(part("banner"), { hidden: !source.notice, textContent: source.notice ?? "" });
  part("leave").hidden = !(session && source.live) || session.by_proxy;
}

function signOut() {
  token.set("");
  source.session = null;
  forgetSelections();
  fill(part("toast"));
  show();
}

function setUpTheme() {
  const chosen = stored("localStorage", "theme");
  const dark = matchMedia("(prefers-color-scheme: dark)");
  const other = () => ((chosen.get() ?? (dark.matches ? "dark" : "light")) === "dark" ? "light" : "dark");
  const apply = () => {
    document.documentElement.dataset.theme = chosen.get() ?? "";
    part("theme").textContent = other() === "dark" ? "Dark" : "Light";
    part("theme").ariaLabel = `Switch to the ${other()} theme`;
  };
  part("theme").addEventListener("click", () => {
    chosen.set(other());
    apply();
  });
  dark.addEventListener("change", apply);
  apply();
}

function findOnSlash(event) {
  const typing = event.target.closest("input:not([type=checkbox]), textarea, select, dialog");
  if (event.key !== "/" || typing || event.ctrlKey || event.metaKey) return;
  event.preventDefault();
  if (part("search")) part("search").focus();
  else location.hash = link("sellers", { find: 1 });
}

setUpTheme();
part("skip").addEventListener("click", () => main.focus());
part("leave").addEventListener("click", signOut);
addEventListener("keydown", findOnSlash);
addEventListener("hashchange", show);
addEventListener("erased", forgetSelections);
addEventListener("token-refused", () => source.session && signOut());
show();
