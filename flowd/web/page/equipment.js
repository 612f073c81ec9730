// The views of devices and of gases.

import { fetched, onChange } from "./address.js";
import { badge, card, html, table, update } from "./elements.js";
import { duration, figure, unitOf, words } from "./formats.js";
import { matching, paged, searchBox } from "./lists.js";

export const signalTable = (signals) =>
  table(
    ["Signal", ">Value", "State"],
    signals.map(({ tag, value, U, unit, quality, condition }) => [tag, `${figure(value, U)} ${unitOf(unit)}`, badge(quality, condition)]),
    { wide: false },
  );

function deviceRow(device) {
  const ms = (seconds) => (seconds == null ? "–" : `${(1000 * seconds).toFixed(1)} ms`);
  const errors = Object.entries(device.errors ?? {}).map(([cause, count]) => `${count.toLocaleString("en")} × ${cause.replaceAll("_", " ")}`);
  return [
    [html("b", device.name), html("small", ` ${device.url}, unit ${device.unit}`)],
    device.answers ? badge("good", "answers") : badge("bad", "failing"),
    (device.replies ?? 0).toLocaleString("en"),
    ms(device.replies ? device.total_round_trip / device.replies : null),
    ms(device.replies ? device.slowest_round_trip : null),
    errors.length ? [errors.join(", "), html("small", `The last: ${device.last_error}`)] : "No errors",
  ];
}

export function devicesView(first) {
  const lists = html("div.stack");
  const load = onChange(
    async (choices) => ({ choices, ...(await fetched("page/devices.json")) }),
    ({ problem, devices, signals, choices }) => {
      if (problem) return update(lists, html("p", problem));
      const worstFirst = matching(devices, choices, (device) => device.name).sort((one, other) => one.answers - other.answers);
      const [shown, links] = paged(worstFirst, choices);
      const names = new Set(shown.map(({ name }) => name));
      const theirs = signals.filter(({ device }) => names.has(device) || (!device && !choices.search));
      const headers = ["Device", "State", ">Replies", ">Round trip", ">Slowest", "+Errors since the start"];
      update(lists, html("section.card", table(headers, shown.map(deviceRow)), links), card("Their signals", signalTable(theirs)));
    },
  );
  return {
    elements: [html("div.row", html("h1", "Devices"), searchBox(first)), lists],
    show: ({ cycle }, choices) => load(JSON.stringify([cycle, choices]), choices),
  };
}

function gasCard(gas) {
  const source = !gas.is_analysed || (gas.is_sampled && !gas.has_analysis) ? "As the station file states it"
    : gas.is_sampled ? `From a spot sample, which has held for ${duration(gas.age)}`
    : !gas.has_analysis ? "The chromatograph has given no good analysis, so the stated one is used"
    : `From the chromatograph, ${gas.age == null ? "of unknown age" : `${duration(gas.age)} old`}`;
  const row = ([name, value]) =>
    [words(name).replace(/^N /, "n-"), name === "calorific_value" ? `${(value / 1e6).toFixed(3)} MJ/m³` : name === "relative_density" ? value.toFixed(4) : `${(100 * value).toFixed(3)} %`];
  const figures = Object.entries(gas.figures).filter(([, value]) => value);
  return card(gas.name, html("p", `${source}. Its equation is ${gas.equation.toUpperCase()}.`), table(["Figure", ">Value"], figures.map(row), { wide: false }));
}

export function gasesView() {
  const cards = html("div.columns");
  const load = onChange(
    () => fetched("page/gases.json"),
    ({ problem, gases }) => update(cards, problem ? html("p", problem) : gases.map(gasCard)),
  );
  return { elements: [html("h1", "Gas analyses"), cards], show: ({ cycle }) => load(cycle) };
}
