import { address, choose } from "./address.js";
import { badge, choice, html, labelled, notice, table, tile, update } from "./elements.js";
import { alarmNotices } from "./events.js";
import { figure, plusMinus, unitOf, words } from "./formats.js";
import { matching, paged, searchBox } from "./lists.js";

const MOST_ALARMS = 4;
const RANKS = { bad: 0, uncertain: 1, good: 2 };
const byName = new Intl.Collator("en", { numeric: true }).compare;
const descending = (figureOf) => (one, other) => (figureOf(other) ?? -Infinity) - (figureOf(one) ?? -Infinity) || 0;
const ORDERS = {
  "": ["Worst first", (one, other) => RANKS[one.quality] - RANKS[other.quality]],
  name: ["Name", (one, other) => byName(one.name, other.name)],
  flow: ["Flow", descending((meter) => meter.flow.value)],
  today: ["Today's gas", descending((meter) => meter.today)],
};

/** A day's gas has about the relative uncertainty of the flow. */
export function gasOf({ flow, unit }, amount) {
  const share = flow.value ? Math.min(flow.U / Math.abs(flow.value), 0.1) : 0.001;
  return amount == null ? "–" : [figure(amount, Math.abs(amount) * share), ` ${unitOf(unit)}`];
}

function health({ status, meters, has_broker: hasBroker }) {
  const count = (quality) => meters.filter((meter) => meter.quality === quality).length;
  const devices = Object.values(status.devices);
  const answering = devices.filter(Boolean).length;
  const state = (label, value, detail, isWell) => tile(label, `${isWell ? "" : "✕ "}${value}`, detail, isWell ? "" : ".bad");
  return [
    state("Meters", `${count("good")} of ${meters.length} good`, `${count("uncertain")} uncertain, ${count("bad")} bad`, !count("bad")),
    state("Devices", `${answering} of ${devices.length}`, "answer", answering === devices.length),
    state("Broker", !hasBroker ? "None" : status.broker_problem ? "Trouble" : "Connected", `${status.backlog.toLocaleString("en")} readings wait`, !status.broker_problem),
    state("Ledger", status.durable ? "Working" : "Failed", `${status.missed_cycles} cycles missed`, status.durable),
  ];
}

function troubles({ alarms, status }) {
  const more = alarms.length - MOST_ALARMS;
  const items = [
    status.ledger_problem && notice("bad", "Ledger", { meaning: `${status.ledger_problem}.`, remedy: "" }),
    status.broker_problem && notice("bad", "Broker", { meaning: `${status.broker_problem}.`, remedy: "Readings wait in the ledger meanwhile." }),
    ...alarmNotices(alarms.slice(0, MOST_ALARMS)),
    more > 0 && html("li", html("a", { href: address("events") }, `${more} more alarms`)),
  ];
  return items.some(Boolean) && html("ul", { id: "alarms", "aria-label": "What is wrong" }, items);
}

function row(meter, advice) {
  const { name, flow, flags } = meter;
  const reason = (flag) => {
    const [kind, tag] = flag.split(/:(.*)/s);
    return html("small", tag && `${tag}: `, advice[kind].meaning);
  };
  return [
    [html("a", { href: address("meter", { name }) }, html("b", name)), html("small", " ", meter.description || words(meter.kind))],
    badge(meter.quality),
    flow.value == null ? "No valid reading" : [html("b", figure(flow.value, flow.U)), ` ${unitOf(flow.unit)}`, html("small", plusMinus(flow))],
    gasOf(meter, meter.today),
    gasOf(meter, meter.yesterday),
    flags.slice(0, 2).map(reason),
  ];
}

export function overview(first) {
  const [tiles, wrong, list] = [html("div.tiles"), html("div.stack"), html("div.stack")];
  const names = Object.fromEntries(Object.entries(ORDERS).map(([key, [text]]) => [key, text]));
  const sorter = labelled("Sort", choice(names, first.sort), (sort) => choose({ sort, page: "" }));
  return {
    elements: [tiles, wrong, html("section.card", html("div.row", html("h1", "Meters"), searchBox(first), sorter), list)],
    show(state, choices) {
      const found = matching(state.meters, choices, (m) => [m.name, m.description, m.kind, m.quality, ...m.flags].join(" "));
      const [meters, links] = paged(found.sort((ORDERS[choices.sort] ?? ORDERS[""])[1]), choices);
      update(tiles, health(state));
      update(wrong, troubles(state));
      update(list, table(["Meter", "Quality", ">Flow", ">Today", ">Yesterday", "+Why"], meters.map((m) => row(m, state.advice))), links);
    },
  };
}
