import { changed, choose, fetched, onChange } from "./address.js";
import { badge, card, choice, html, labelled, notice, table, update } from "./elements.js";
import { local, words } from "./formats.js";
import { matching, paged, searchBox } from "./lists.js";

const TYPES = {
  "": "All",
  "alarm,acknowledged": "Alarms",
  "freeze,release,preset,acknowledged,transmitter_test,reloaded,correction_applied": "By people",
  "config_changed,config_rejected": "Settings",
  "gap,started,stopped,clock_step": "Gaps and restarts",
};

const subject = (alarm) => alarm.signal ?? alarm.meter ?? words(alarm.part);

export const alarmNotices = (alarms) =>
  alarms.map((alarm) => {
    const seen = alarm.acknowledged_by ? `acknowledged by ${alarm.acknowledged_by}` : "not acknowledged";
    const more = [words(alarm.alarm), alarm.since && `since ${local(alarm.since)}`, seen].filter(Boolean).join(" · ");
    return notice(alarm.acknowledged_by ? "uncertain" : "bad", subject(alarm), alarm, more);
  });

/** A message's own times are in UTC. */
const inLocalTime = (message) => message.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, (time) => local(time));

export function eventTable(events) {
  const shown = (value) => (value == null ? "not set" : JSON.stringify(value));
  const row = (event) => [
    local(event.time),
    event.type === "alarm" ? badge(event.state === "set" ? "bad" : "good", event.state === "set" ? "alarm" : "cleared") : words(event.type),
    [
      event.altered && badge("bad", "altered"),
      inLocalTime(event.message),
      event.changes?.slice(0, 20).map((change) => html("small", `${change.key}: ${shown(change.old)} → ${shown(change.new)}`)),
    ],
  ];
  return events.length ? table(["Time", "Type", "+Event"], events.map(row)) : html("p", "There are none.");
}

export function eventsView(first, state) {
  const [present, past] = [html("div.stack"), html("div.stack")];
  const filter = (label, key, control) => labelled(label, control, (value) => choose({ [key]: value, cursor: "" }));
  const meters = { "": "All", ...Object.fromEntries(state.meters.map(({ name }) => [name, name])) };
  const filters = html(
    "div.row",
    searchBox(first),
    filter("Type", "type", choice(TYPES, first.type)),
    filter("Meter", "meter", choice(meters, first.meter)),
    filter("From", "from", html("input", { type: "date", value: first.from })),
    filter("Before", "to", html("input", { type: "date", value: first.to })),
  );
  const load = onChange(
    (parameters) => fetched("api/v1/events", { ...parameters, order: "newest", limit: 50 }),
    ({ problem, events, next }) => {
      const link = (text, cursor) => html("a.button", { href: changed({ cursor }) }, text);
      update(past, problem ? html("p", problem) : [eventTable(events), html("p.row", link("Newest", ""), next && link("Older", next))]);
    },
  );
  return {
    elements: [html("h1", "Alarms and events"), filters, card("Set now", present), card("Events, the newest first", past)],
    show({ alarms, meters, status }, choices) {
      const { search, type, meter, from, to, cursor } = choices;
      const flags = meters.find(({ name }) => name === meter)?.flags;
      const own = alarms.filter((alarm) => !flags || alarm.meter === meter || flags.some((flag) => flag.endsWith(`:${alarm.signal}`)));
      const [shown, links] = paged(matching(own, choices, (alarm) => `${subject(alarm)} ${alarm.alarm}`), choices);
      update(present, shown.length ? [html("ul", alarmNotices(shown)), links] : html("p", alarms.length ? "None fits the filters." : "No alarm is set."));
      const parameters = { search, type, meter, from, to, cursor };
      load(JSON.stringify([parameters, status.alarms, Math.floor(Date.parse(status.time) / 5000)]), parameters);
    },
  };
}
