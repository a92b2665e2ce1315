// Chooses the view from the address, signs in, and keeps the view fresh.

import { Refusal, api, sentence, setToken, token } from "./api.js";
import { cohortView } from "./cohort.js";
import { diaryView } from "./diary.js";
import { card, fill, h } from "./dom.js";
import { modelsView } from "./models.js";
import { patientView } from "./patient.js";
import { windowView } from "./window.js";

const REFRESH_MS = 5000;
const SLOWEST_REFRESH_MS = 20_000;
// A view takes {me, query} and its pattern's groups, and gives {title, element, refresh?}.
const VIEWS = [
  [/^\/?$/, cohortView],
  [/^\/models$/, modelsView],
  [/^\/patients\/([\w.-]+)$/, patientView],
  [/^\/patients\/([\w.-]+)\/windows\/(\d+)$/, windowView],
  [/^\/patients\/([\w.-]+)\/diary$/, diaryView],
  [/^\/patients\/([\w.-]+)\/models$/, modelsView],
];

const [main, nav, banner, trouble] = ["view", "nav", "banner", "trouble"].map((id) =>
  document.getElementById(id),
);
let me = null;
let view = null;
let visits = 0;

/** Reads `#/path?query`. A token there is kept, and taken out of the address and the history. */
function readAddress() {
  const [path, search] = location.hash
    .slice(1)
    .replace(/^token=/, "/?token=")
    .split("?");
  const query = new URLSearchParams(search);
  if (query.has("token")) {
    setToken(query.get("token"));
    me = null;
    query.delete("token");
    history.replaceState(null, "", `#${path}${query.size ? `?${query}` : ""}`);
  }
  return { path, query };
}

async function identify() {
  const server = await api("heartbeat");
  fill(banner, server.banner).hidden = !server.banner;
  if (server.needs_token && !token()) throw new Refusal(401, "");
  const identity = await api("v1/me");
  // A patient's phone should stay signed in, and its token can read nothing.
  if (identity.role === "device") setToken(token(), true);
  return identity;
}

function chooseView(path, query) {
  if (me.role === "device") return diaryView({ me, query }, me.patients[0]);
  for (const [pattern, makeView] of VIEWS) {
    const found = pattern.exec(path);
    if (found) return makeView({ me, query }, ...found.slice(1));
  }
  throw new Refusal(404, "there is no such page");
}

async function visit() {
  const number = ++visits;
  const { path, query } = readAddress();
  let next;
  try {
    me ??= await identify();
    next = chooseView(path, query);
    await next.refresh?.();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    next = error.status === 401 ? signInView(error) : problemView(error);
  }
  if (number === visits) show(next, path);
}

function show(next, path) {
  view = next;
  trouble.hidden = true;
  document.title = `${view.title} · Tremorline`;
  const link = (href, text, current) => h("a", { href, "aria-current": current && "page" }, text);
  const reads = me && me.role !== "device";
  const signOut = () => (setToken(null), (me = null), visit());
  fill(
    nav,
    reads && [link("#/", "Patients", path !== "/models"), link("#/models", "Models", path === "/models")],
    reads && link("docs", "API", false),
    me?.role && h("button", { onclick: signOut }, "Sign out"),
  );
  fill(main, view.element);
  scrollTo(0, 0);
}

function signInView(error) {
  setToken(null);
  me = null;
  const input = h("input", { type: "password", required: true, autocomplete: "off", autofocus: true });
  const onsubmit = (event) => (event.preventDefault(), setToken(input.value), visit());
  const form = h(
    "form.stack",
    { onsubmit },
    h("label", "Access token", input),
    error.message && h("p.problem", { role: "alert" }, sentence(error)),
    h("button.primary", "Sign in"),
  );
  const help = ["Whoever runs this server makes tokens with ", h("code", "tremorline token create"), "."];
  return { title: "Sign in", element: h("div.narrow", card("Sign in", help, form)) };
}

function problemView(error) {
  const back = h("p", h("a", { href: "#/" }, "All patients"));
  const passing = error.status === 0 || error.status === 429 || error.status >= 500;
  const element = h("div.narrow", card("This page cannot be shown", sentence(error), back));
  return { title: "Problem", element, refresh: passing ? visit : undefined };
}

async function keepFresh() {
  const [refreshed, began] = [view, performance.now()];
  try {
    await api("heartbeat");
    if (!document.hidden) await refreshed?.refresh?.();
    trouble.hidden = true;
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    if (refreshed !== view) return;
    if (error.status === 401) return show(signInView(error));
    trouble.textContent = `This page may be out of date: ${error.message}. Trying again.`;
    trouble.hidden = false;
  } finally {
    // A page that takes the server long asks less often, which leaves it time for the watches.
    setTimeout(
      keepFresh,
      Math.min(Math.max(REFRESH_MS, 20 * (performance.now() - began)), SLOWEST_REFRESH_MS),
    );
  }
}

addEventListener("hashchange", visit);
await visit();
setTimeout(keepFresh, REFRESH_MS);
