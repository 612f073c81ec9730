// A meter's trends, with the ways to move through time, and the events of the time that is shown.

import { changed, fetched, onChange } from "./address.js";
import { card, html, update } from "./elements.js";
import { eventTable } from "./events.js";
import { duration, local } from "./formats.js";
import { Plot } from "./plots.js";

const SPANS = { "10 min": 600, "1 h": 3600, "24 h": 86400, "7 d": 604800, "35 d": 3024000 };
const [USUAL_SPAN, SHORTEST, LONGEST] = [86400, 20, 3e8];
const MOST_PARTS = 12; // A day is first shown from its records, and then in so many parts from its inputs.
const iso = (seconds) => new Date(1000 * seconds).toISOString();

/** The address has the span in seconds, and its end unless that follows the present. */
function timesOf(choices, now) {
  const span = Math.min(Math.max(Number(choices.span) || USUAL_SPAN, SHORTEST), LONGEST);
  const end = Date.parse(choices.end) / 1000 || now;
  return [end - span, end];
}

function linkTo(start, end, now) {
  const span = Math.round(Math.max(end - start, SHORTEST));
  return changed({ span, end: end < now - 1 ? iso(Math.round(end)) : "" });
}

function controls([start, end], now, isLive) {
  const span = end - start;
  const link = (text, href, label, isCurrent) => html("a.button", { href, "aria-label": label, "aria-current": isCurrent && "true" }, text);
  const moved = (text, label, from, to) => link(text, linkTo(from - Math.max(to - now, 0), Math.min(to, now), now), label);
  return [
    html("h2", "Trend"),
    html("span.row", Object.entries(SPANS).map(([text, each]) => link(text, changed({ span: each, end: "" }), null, isLive && each === span))),
    html(
      "span.row",
      moved("←", "Earlier", start - span / 2, end - span / 2),
      moved("→", "Later", start + span / 2, end + span / 2),
      moved("+", "Zoom in", start + span / (isLive ? 2 : 4), isLive ? end : end - span / 4),
      moved("−", "Zoom out", start - span / 2, end + span / 2),
    ),
  ];
}

export function trend(meter) {
  const [bar, area, caption, listed] = [html("div.row"), html("div.plots"), html("small"), html("div.stack")];
  const key = (kind, text) => html("span", html(`i.key.${kind}`), text);
  const keys = html("p.row.keys", key("band", "95 % band"), key("gap", "Gap"), key("frozen", "Frozen"), html("span", "▼ Event"), html("span", "Thin lines are the extremes. Drag to zoom."));
  const scheme = matchMedia("(prefers-color-scheme: dark)");
  let plots = [];
  let now, shown;

  function draw(found) {
    const { units, history, events, times, source } = (shown = found);
    if (!area.isConnected) return;
    if (plots.map(({ name }) => name).join() !== Object.keys(units).join()) {
      close();
      const zoom = (start, end) => location.assign(linkTo(start, end, now));
      plots = Object.entries(units).map(([name, unit], n) => new Plot(area, name, unit, !n, zoom));
    }
    for (const plot of plots) plot.show(history, events, times);
    const from = !history.length ? "The ledger has nothing of this time." : source === "records" ? "From hourly records, as measured." : "From the stored inputs, as measured.";
    update(caption, `${local(1000 * times[0])} to ${local(1000 * times[1])} (${duration(times[1] - times[0])}). ${from}`);
    area.dataset.source = source;
  }

  const history = (start, end, points) => fetched("api/v1/history", { meter, from: iso(start), to: iso(end), points: Math.ceil(points) });
  const points = () => Math.max(area.parentElement.clientWidth / 2, 100);

  async function inDetail({ times: [start, end], longest_from_inputs: longest }, isWanted) {
    const parts = Math.ceil((end - start) / (0.95 * longest));
    const found = [];
    for (let n = 0; n < parts && parts <= MOST_PARTS && isWanted(); n++) {
      found.push(await history(start + (n * (end - start)) / parts, start + ((n + 1) * (end - start)) / parts, points() / parts));
    }
    if (!isWanted() || !found.length || found.some(({ source }) => source !== "inputs")) return null;
    const between = (part, next) => {
      const [start, end] = [part.at(-1).end, next?.[0].start];
      const seconds = (Date.parse(end) - Date.parse(start)) / 1000;
      return seconds > 1 ? [{ start, end, gap_time: seconds }] : [];
    };
    const filled = found.map((part) => part.history).filter((part) => part.length);
    return { source: "inputs", history: filled.flatMap((part, n) => [...part, ...between(part, filled[n + 1])]) };
  }

  const load = onChange(
    async (times, isRefresh) => {
      const asked = { meter, from: iso(times[0]), to: iso(times[1]), order: "newest", limit: 200 };
      const [found, { events }] = await Promise.all([history(...times, points()), fetched("api/v1/events", asked)]);
      return { ...found, events, times, isRefresh };
    },
    async (found, isWanted) => {
      if (found.problem) {
        close();
        update(listed);
        return update(caption, found.problem);
      }
      update(listed, eventTable(found.events.slice(0, 12)), found.events.length > 12 && html("small", "These are the newest 12. Zoom in for the others."));
      if (found.source === "inputs" || !found.isRefresh) draw(found);
      if (found.source === "records") {
        const detail = await inDetail(found, isWanted);
        if (isWanted()) draw({ ...found, ...detail });
      }
    },
  );

  function close() {
    for (const plot of plots.splice(0)) plot.close();
  }

  function recolour() {
    close();
    if (shown) draw(shown);
  }
  scheme.addEventListener("change", recolour);

  let lastChoice;
  return {
    plots: html("section.card", bar, area, keys, caption),
    events: card("Events in this time", listed),
    show({ status, period }, choices) {
      now = Date.parse(status.time) / 1000;
      const times = timesOf(choices, now);
      const choice = `${choices.span} ${choices.end}`;
      const refreshEvery = Math.max((times[1] - times[0]) / 200, 2 * period);
      update(bar, controls(times, now, !choices.end));
      load(`${choice} ${Math.floor(Math.min(times[1], now) / refreshEvery)}`, times, choice === lastChoice);
      lastChoice = choice;
    },
    close() {
      scheme.removeEventListener("change", recolour);
      close();
    },
  };
}
