import { address, fetched, onChange } from "./address.js";
import { badge, card, html, notice, table, tile, update } from "./elements.js";
import { signalTable } from "./equipment.js";
import { figure, local, plusMinus, unitOf, words } from "./formats.js";
import { gasOf } from "./overview.js";
import { records, statement } from "./records.js";
import { trend } from "./trend.js";

const METHODS = { cap_cc: "Capacitance and correlation", dp_cap: "Venturi and capacitance", cc_dp: "Correlation and Venturi" };
const MOST_SOURCES = 7;
const withUnit = ({ value, U, unit }) => `${figure(value, U)} ${unitOf(unit)}`;

function budgetCard(budget) {
  const rest = budget.slice(MOST_SOURCES).reduce((sum, { share }) => sum + share, 0);
  const bar = ({ source, share, assumed }) => {
    const filled = html("i");
    filled.style.width = `${100 * share}%`;
    return html("div.bar", html("span", assumed ? `${words(source)} (assumed)` : words(source)), html("span.track", filled), html("span.number", `${Math.round(100 * share)} %`));
  };
  const bars = [...budget.slice(0, MOST_SOURCES), ...(rest ? [{ source: "others", share: rest }] : [])].map(bar);
  return card("Uncertainty budget", bars, html("small", bars.length ? "Each source's share of the flow's variance." : "There is none without a flow."));
}

function totalsCard(reading) {
  const total = (way, name) => {
    const fault = reading[`${way}fault_totals`][name].value;
    const note = `${fault < 0 ? "−" : "+"} ${figure(Math.abs(fault), Math.abs(fault) / 100)} on substitutes`;
    return [html("div", way && "reverse ", withUnit(reading[`${way}totals`][name])), fault !== 0 && html("small", note)];
  };
  const row = (name, n) =>
    [words(name.replace("_volume", "")), withUnit(Object.values(reading.values)[n]), [total("", name), reading.reverse_totals && total("reverse_", name)]];
  return card("Flows and totals", table(["Quantity", ">Flow", ">Total"], Object.keys(reading.totals).map(row), { wide: false }));
}

function methodsCard({ details }) {
  if (!("liquid_method" in details)) return null;
  const cell = (method, phase) => {
    const [value, U] = [details[`${method}_${phase}_flow`], 2 * details[`${method}_${phase}_u`]];
    return value == null ? "–" : [figure(value, U), html("small", `± ${figure(U, U)}${details[`${phase}_method`] === method ? ", in use" : ""}`)];
  };
  const rows = Object.entries(METHODS).map(([method, text]) => [text, cell(method, "liquid"), cell(method, "gas")]);
  const combined = details.liquid_method === "combine" && html("small", "The published flows combine all three.");
  return card("Methods", table(["Method", ">Liquid, m³/h", ">Gas, m³/h"], rows, { wide: false }), combined);
}

function balanceTile(record) {
  if (record?.en == null) return tile("Eₙ", "–", "No recent hour has been judged");
  const verdict = `The meters ${record.en > 1 ? "disagreed" : "agreed"} from ${local(record.start, 16).slice(11)}`;
  return tile("Eₙ of the last judged hour", `${record.en > 1 ? "✕" : "✓"} ${record.en.toFixed(2)}`, verdict, record.en > 1 ? ".bad" : "");
}

function settingsCard(meter) {
  const list = html("div.stack");
  const element = html("details.card", html("summary", "Settings in force"), list);
  const load = onChange(
    () => fetched("page/settings.json", { meter }),
    ({ problem, summary, settings }) => {
      if (problem) return update(list, html("p", problem));
      const row = ({ key, value, is_default: isDefault }) => [key, [value, isDefault && html("small", "default")]];
      const set = settings.filter(({ value }) => !["not set", "{}", "[]"].includes(value));
      update(list, html("p", `${summary}. A default is in SI units.`), table(["Key", "Value"], set.map(row), { wide: false }));
    },
  );
  return { element, load };
}

export function meterView({ name }, first) {
  const [heading, reasons, tiles, present] = [html("div.stack"), html("div.stack"), html("div.tiles"), html("div.columns")];
  const [past, listed, settings] = [trend(name), records(name), settingsCard(name)];
  const parts = [reasons, tiles, past.plots, present, listed.element, past.events, statement(name, first.status.time), settings.element];
  let lastHour;

  const loadLastHour = onChange(
    () => fetched("api/v1/records", { meter: name, order: "newest", limit: 24 }),
    ({ records }) => (lastHour = records?.map((each) => each.corrected ?? each).find(({ en }) => en != null)),
  );
  const load = onChange(
    async (state, choices) => ({ state, choices, ...(await fetched("page/meter.json", { meter: name })) }),
    async ({ problem, state, choices, ...own }) => {
      if (problem) return update(present, html("p", problem));
      const members = own.members.map((each) => html("li", html("a", { href: address("meter", { name: each }) }, each)));
      update(present, budgetCard(own.budget), totalsCard(own.reading), methodsCard(own.reading), members.length ? card("Members", html("ul", members)) : card("Signals", signalTable(own.signals)));
      listed.show(state, choices, own);
      if (own.is_balance) await loadLastHour(Math.floor(Date.parse(state.status.time) / 10_000));
    },
  );

  return {
    elements: [heading, ...parts],
    close: past.close,
    show(state, choices) {
      const meter = state.meters.find((each) => each.name === name);
      for (const part of parts) part.hidden = !meter;
      if (!meter) return update(heading, html("h1", "The station has no such meter"), html("a", { href: address("") }, "See all meters"));
      const { flow, quality } = meter;
      const reason = (flag) => {
        const [kind, tag] = flag.split(/:(.*)/s);
        return notice(kind === "imbalance" ? "bad" : quality, tag ?? name, state.advice[kind]);
      };
      update(heading, html("div.row", html("h1", name, html("small", ` ${[words(meter.kind), meter.description].filter(Boolean).join(" · ")}`)), badge(quality)));
      update(reasons, meter.flags.length > 0 && html("ul", meter.flags.map(reason)));
      update(
        tiles,
        tile("Flow now", flow.value == null ? "No valid reading" : withUnit(flow), plusMinus(flow), ".lead"),
        tile("Today", gasOf(meter, meter.today), "so far"),
        tile("Yesterday", gasOf(meter, meter.yesterday), "the whole contract day"),
        meter.is_balance && balanceTile(lastHour),
      );
      past.show(state, choices);
      settings.load(state.status.config);
      load(JSON.stringify([state.cycle, choices]), state, choices);
    },
  };
}
