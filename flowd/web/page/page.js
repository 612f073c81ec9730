// Follows the daemon, and shows the view that the address names.

import { Refusal, address, fetched, here } from "./address.js";
import { devicesView, gasesView } from "./equipment.js";
import { badge, html, update } from "./elements.js";
import { eventsView } from "./events.js";
import { local, setZone } from "./formats.js";
import { meterView } from "./meter.js";
import { overview } from "./overview.js";

const POLL_MS = 400;
const PATIENCE_MS = 2000;
// A view is its `elements`, which are made once, and `show(state, choices)`, which is called for each cycle.
const VIEWS = { "": overview, meter: meterView, events: eventsView, devices: devicesView, gases: gasesView };
const TABS = { "": "Overview", events: "Alarms", devices: "Devices", gases: "Gas" };

const byId = (id) => document.getElementById(id);
let state, view, viewKey;
let heardAt = 0;

function show() {
  if (!state) return;
  const { view: named, choices } = here();
  const name = Object.hasOwn(VIEWS, named) ? named : "";
  const { status, alarms } = state;
  if (viewKey !== `${name} ${choices.name}`) {
    view?.close?.();
    view = VIEWS[name](choices, state);
    byId("view").replaceChildren(...view.elements);
    if (viewKey) {
      byId("view").focus({ preventScroll: true });
      scrollTo(0, 0);
    }
    viewKey = `${name} ${choices.name}`;
  }
  document.title = `${choices.name ?? TABS[name]} · ${status.station} · flowd`;
  const tab = ([key, text]) =>
    html("a", { href: address(key), "aria-current": key === name && "page" }, key === "events" && alarms.length ? `${text} (${alarms.length})` : text);
  update(byId("views"), Object.entries(TABS).map(tab));
  update(byId("station"), status.station);
  update(byId("clock"), local(status.time));
  update(byId("version"), `Times are in ${state.timezone}. ± is the uncertainty at 95 %. flowd ${status.version}, configuration ${status.config}.`);
  view.show(state, choices);
}

function showLink(problem) {
  const age = state ? ` These values are old: they are from ${local(state.status.time)}.` : "";
  document.body.classList.toggle("lost", Boolean(problem));
  byId("lost").hidden = !problem;
  update(byId("lost"), problem && problem + age);
  const link = problem ? badge("bad", "not live") : badge("good", "live");
  Object.assign(byId("link"), { className: link.className, textContent: link.textContent });
}

const isOverdue = () => Date.now() - heardAt > 2000 * state.period + PATIENCE_MS;

addEventListener("hashchange", show);
// A browser stops the timers of a page that is out of sight.
document.addEventListener("visibilitychange", () => state && isOverdue() && showLink("The page has been asleep."));

for (;;) {
  let news = null;
  try {
    news = await fetched("page.json", { after: state?.cycle }, state ? PATIENCE_MS : 5 * PATIENCE_MS);
    if (news) [state, heardAt] = [news, Date.now()];
    setZone(state.timezone);
    showLink(isOverdue() ? "flowd has no new reading." : "");
  } catch (error) {
    showLink(error instanceof Refusal ? `flowd says: ${error.message.trim()}.` : "The connection to flowd is lost.");
  }
  if (news) show();
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
