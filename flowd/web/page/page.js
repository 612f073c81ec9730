// Text reaches the page only as text nodes, so nothing in a station file can become markup.

const POLL_MS = 400;
const PATIENCE_MS = 2000;
const METHODS = {
  cap_cc: "capacitance + correlation",
  dp_cap: "Venturi + capacitance",
  cc_dp: "correlation + Venturi",
};

const byId = (id) => document.getElementById(id);
const words = (name) => name.replaceAll("_", " ");
const capitalised = (name) => words(name).replace(/^./, (letter) => letter.toUpperCase());
const unitOf = ({ unit }) => unit.replace(/(m|ft)3\b/, "$1³").replace("deg", "°");

function html(tag, className, ...children) {
  const element = Object.assign(document.createElement(tag), { className });
  element.append(...children);
  return element;
}

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** With as many decimals as give its uncertainty two digits. */
function figure(value, uncertainty) {
  if (value === null) return "–";
  const decimals = uncertainty > 0 ? 1 - Math.floor(Math.log10(uncertainty)) : 0;
  const digits = Math.min(Math.max(decimals, 0), 6);
  return value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });
}

function chart(points) {
  const known = points.filter(([, value]) => value !== null);
  const plot = svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" });
  if (known.length < 2) return html("div", "chart", plot);
  const top = Math.max(...known.map(([, value, u]) => value + u));
  const bottom = Math.min(...known.map(([, value, u]) => value - u));
  const [start, end] = [points[0][0], points.at(-1)[0]];
  const place = (time, value) =>
    `${(100 * (time - start)) / (end - start || 1)},${84 - (68 * (value - bottom)) / (top - bottom || 1)}`;

  const stretches = [[]];
  for (const point of points) point[1] === null ? stretches.push([]) : stretches.at(-1).push(point);
  for (const stretch of stretches.filter((each) => each.length)) {
    const edge = (sign) => stretch.map(([time, value, u]) => place(time, value + sign * u));
    plot.append(
      svg("polygon", { points: [...edge(1), ...edge(-1).reverse()].join(" ") }),
      svg("polyline", { points: edge(0).join(" ") }),
    );
  }
  const u = known.at(-1)[2];
  return html(
    "div", "chart", plot,
    html("span", "top", figure(top, u)),
    html("span", "bottom", figure(bottom, u)),
    html("span", "span", `last ${Math.round((end - start) / 1000)} s`),
  );
}

function budgetBars(budget) {
  const rest = budget.slice(4).reduce((sum, { share }) => sum + share, 0);
  const shown = [...budget.slice(0, 4), ...(rest ? [{ source: "others", share: rest }] : [])];
  return shown.map(({ source, share }) => {
    const bar = html("i", "");
    bar.style.width = `${100 * share}%`;
    const percent = html("span", "number", `${Math.round(100 * share)} %`);
    return html("div", "bar", html("span", "", capitalised(source)), html("span", "track", bar), percent);
  });
}

function quantities(reading) {
  const cell = (amount, ...more) =>
    html("td", "number", figure(amount.value, amount.U), html("small", "", ` ${unitOf(amount)}`), ...more);
  const total = (way, name) => {
    const fault = reading[`${way}fault_totals`][name].value;
    const note = `${fault < 0 ? "−" : "+"} ${figure(Math.abs(fault), Math.abs(fault) / 100)} on substitutes`;
    return cell(reading[`${way}totals`][name], ...(fault ? [html("div", "fault", note)] : []));
  };
  const rows = Object.keys(reading.totals).flatMap((name, index) => {
    const label = html("td", "", capitalised(name.replace("_volume", "")));
    const row = html("tr", "", label, cell(Object.values(reading.values)[index]), total("", name));
    if (!reading.reverse_totals) return [row];
    return [row, html("tr", "", html("td", "", html("small", "", "in reverse")), html("td", ""), total("reverse_", name))];
  });
  const head = html("tr", "", html("th", ""), html("th", "number", "Flow"), html("th", "number", "Total"));
  return html("table", "", head, ...rows);
}

/** Where the methods are combined, the one that would be best alone leads. */
function leadingMethods(details) {
  const line = (phase) => {
    const chosen = details[`${phase}_method`];
    const u = (method) => details[`${method}_${phase}_u`] ?? Infinity;
    const best = Object.keys(METHODS).reduce((one, other) => (u(other) < u(one) ? other : one));
    return html("div", "lead", html("span", "", capitalised(phase)), METHODS[chosen] ?? METHODS[best]);
  };
  if (!details.liquid_method) return [];
  const combined = details.liquid_method === "combine" ? ", of three combined" : "";
  return [html("h3", "", `Leading method${combined}`), line("liquid"), line("gas")];
}

function meterCard({ kind, description, reading, main, budget, trend }) {
  const flow = reading.values[main];
  const relative = Math.abs(flow.value) > flow.U ? ` (${(100 * flow.U / Math.abs(flow.value)).toPrecision(2)} %)` : "";
  const interval = "low" in flow
    ? `${figure(flow.low, flow.U)} to ${figure(flow.high, flow.U)}`
    : `± ${figure(flow.U, flow.U)}${relative}`;
  return html(
    "article", `card ${reading.quality}`,
    html("div", "title", html("h2", "", reading.meter), html("span", `badge ${reading.quality}`, capitalised(reading.quality))),
    html("p", "description", [capitalised(kind.replace("two_", "two-")), description].filter(Boolean).join(" · ")),
    html("p", "flow", figure(flow.value, flow.U), html("small", "", ` ${unitOf(flow)}`)),
    html("p", "description", flow.value === null ? "No valid reading" : `${capitalised(main)} ${interval}`),
    html("p", "flags", ...reading.flags.map((flag) => html("span", "", flag))),
    chart(trend),
    quantities(reading),
    ...(budget.length ? [html("h3", "", "Uncertainty budget"), ...budgetBars(budget)] : []),
    ...leadingMethods(reading.details),
  );
}

function healthTiles({ status, has_broker: hasBroker }) {
  const tile = (label, value, detail, isWell) =>
    html("div", `card tile ${isWell ? "" : "bad"}`, html("h3", "", label), html("strong", "", value), html("small", "", detail));
  const silent = Object.keys(status.devices).filter((name) => !status.devices[name]);
  const devices = Object.keys(status.devices).length;
  const broker = !hasBroker ? "None" : status.broker_problem ? "Away" : "Connected";
  return [
    tile("Cycle", `${status.cycle_ms.toFixed(1)} ms`, `longest ${Math.round(status.longest_cycle_ms)} of ${status.budget_ms} ms`, status.cycle_ms <= status.budget_ms),
    tile("Overruns", `${status.overruns}`, `${status.missed_cycles} cycles missed`, !status.missed_cycles),
    tile("Devices", `${devices - silent.length} of ${devices}`, silent.length ? `no answer: ${silent.join(", ")}` : "answering", !silent.length),
    tile("Broker", broker, `backlog of ${status.backlog.toLocaleString("en")} readings`, !status.broker_problem),
    tile("Ledger", status.durable ? "Durable" : "Failed", `epoch ${status.epoch}`, status.durable),
    tile("Alarms", `${status.alarms.length || "None"}`, "set now", !status.alarms.length),
  ];
}

function signalTile({ tag, value, unit, condition, failed }) {
  const quality = failed ? "bad" : condition === "good" ? "good" : "uncertain";
  const shown = value === null ? "–" : value.toLocaleString("en", { maximumSignificantDigits: value > 1e5 ? 10 : 5 });
  return html(
    "div", `card tile ${quality}`,
    html("div", "title", html("h3", "", tag), html("span", `badge ${quality}`, capitalised(condition))),
    html("strong", "", shown, html("small", "", ` ${unitOf({ unit })}`)),
  );
}

function show(state) {
  const { status } = state;
  const troubles = [
    ...status.alarms.map(({ alarm, signal, meter }) => `${signal ?? meter}: ${words(alarm)}`),
    ...(status.ledger_problem ? [`Ledger: ${status.ledger_problem}`] : []),
    ...(status.broker_problem ? [`Broker: ${status.broker_problem}`] : []),
  ];
  document.title = `${status.station} · flowd`;
  byId("station").textContent = status.station;
  byId("clock").textContent = new Date(status.time).toLocaleString("sv", { timeZone: state.timezone, timeZoneName: "short" });
  byId("version").textContent = `flowd ${status.version} · configuration ${status.config} · ± is the expanded uncertainty, about 95 %`;
  byId("health").replaceChildren(...healthTiles(state));
  byId("alarms").replaceChildren(...troubles.map((text) => html("li", "", text)));
  byId("meters").replaceChildren(...state.meters.map(meterCard));
  byId("signals").replaceChildren(...state.signals.map(signalTile));
}

function showLink(problem) {
  document.body.classList.toggle("lost", Boolean(problem));
  Object.assign(byId("lost"), { hidden: !problem, textContent: problem });
  Object.assign(byId("link"), { className: `badge ${problem ? "bad" : "good"}`, textContent: problem ? "Not live" : "Live" });
}

let shownCycle = null;
let shownAt = 0;
for (;;) {
  try {
    const reply = await fetch("page.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    if (reply.ok) {
      const state = await reply.json();
      if (state.cycle !== shownCycle) {
        show(state);
        [shownCycle, shownAt] = [state.cycle, performance.now()];
      }
      const overdue = performance.now() - shownAt > 2000 * state.period + PATIENCE_MS;
      showLink(overdue ? "flowd has no new reading. These values are old." : "");
    } else {
      showLink(`flowd says: ${await reply.text()}`);
    }
  } catch {
    showLink("The connection to flowd is lost. These values are old.");
  }
  await new Promise((resolve) => setTimeout(resolve, POLL_MS));
}
