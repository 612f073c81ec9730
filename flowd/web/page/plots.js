// One plot of a trend, by uPlot. Times are in seconds here.

import { html } from "./elements.js";
import { clock, figure, local, unitOf, words } from "./formats.js";

const TITLES = { pressure: "Pressure, absolute", differential_pressure: "Differential pressure" };
const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const seconds = (time) => Date.parse(time) / 1000;

/** Each point holds from its start to its end. */
function columns(points, name) {
  const data = [[], [], [], [], [], []];
  for (const point of points) {
    const [value, U] = [point[name], point[`${name}_U`] ?? 0];
    const edges = value == null ? [null, null] : [value - U, value + U];
    const row = [value, ...edges, point[`${name}_min`], point[`${name}_max`]];
    const times = value == null ? [point.start, point.end].map(seconds) : [(seconds(point.start) + seconds(point.end)) / 2];
    for (const time of times) [time, ...row].forEach((each, n) => data[n].push(each));
  }
  return data;
}

function hatch(context, name, slant) {
  const size = Math.round(6 * devicePixelRatio);
  const pen = new OffscreenCanvas(size, size).getContext("2d");
  Object.assign(pen, { strokeStyle: colour(name), globalAlpha: 0.55, lineWidth: devicePixelRatio });
  pen.moveTo(slant ? 0 : size / 2, size);
  pen.lineTo(slant ? size : size / 2, 0);
  pen.stroke();
  return context.createPattern(pen.canvas, "repeat");
}

function drawMarks(plot, { points, events }) {
  const { ctx, bbox } = plot;
  const x = (time) => Math.min(Math.max(plot.valToPos(seconds(time), "x", true), bbox.left), bbox.left + bbox.width);
  ctx.save();
  for (const [key, name, slant] of [["gap_time", "bad", true], ["frozen_time", "uncertain", false]]) {
    ctx.fillStyle = hatch(ctx, name, slant);
    for (const point of points.filter((each) => each[key] > 0.5)) {
      const left = Math.round(x(point.start));
      ctx.fillRect(left, bbox.top, Math.max(Math.round(x(point.end)) - left, 3 * devicePixelRatio), bbox.height);
    }
  }
  Object.assign(ctx, { fillStyle: colour("ink"), font: `${10 * devicePixelRatio}px sans-serif`, textAlign: "center", textBaseline: "top" });
  for (const event of events) ctx.fillText("▼", x(event.time), bbox.top);
  ctx.restore();
}

function ticks(_, times, ...[, , step]) {
  return times.map((time) => {
    const text = local(1000 * time);
    return step >= 86400 || text.endsWith("00:00:00") ? text.slice(5, 10) : text.slice(11, step < 60 ? 19 : 16);
  });
}

export class Plot {
  /** The first of a meter's plots is `isMain`: it is higher, and has the band and the events. */
  constructor(parent, name, unit, isMain, zoom) {
    const readout = html("span");
    const title = `${TITLES[name] ?? words(name)}, ${unitOf(unit)}`;
    const area = html("div", { role: "img", "aria-label": `A trend of ${title}. The records below give the figures.` });
    Object.assign(this, { name, isMain, marks: { points: [], events: [] } });
    parent.append((this.element = html("div.plot", html("h3", html("span", title), readout), area)));
    const accent = colour("accent");
    const axis = { stroke: colour("faint"), grid: { stroke: colour("line"), width: 1 }, ticks: { show: false } };
    const edge = { width: 0, points: { show: false } };
    const peak = { stroke: `${accent}70`, width: 1, points: { show: false } };
    const size = () => ({ width: this.element.clientWidth, height: isMain ? 250 : 130 });
    this.plot = new uPlot(
      {
        ...size(),
        tzDate: (time) => uPlot.tzDate(new Date(1000 * time), clock.zone),
        legend: { show: false },
        cursor: { y: false, points: { show: false }, drag: { setScale: false }, sync: { key: "trend" } },
        scales: { x: { auto: false } },
        axes: [{ ...axis, size: 26, space: 70, values: ticks }, { ...axis, size: 62, space: 28, values: (_, values) => values.map((each) => figure(each)) }],
        series: [{}, { stroke: accent, width: 2, points: { show: false } }, edge, edge, peak, peak],
        bands: [{ series: [3, 2], fill: `${accent}40` }],
        hooks: {
          draw: [(plot) => drawMarks(plot, this.marks)],
          setSelect: [({ select, posToVal, setSelect }) => {
            if (select.width > 5) zoom(posToVal(select.left, "x"), posToVal(select.left + select.width, "x"));
            setSelect({ width: 0, height: 0 }, false);
          }],
          setCursor: [({ cursor: { idx }, data }) => {
            const U = idx == null ? 0 : data[3][idx] - data[1][idx];
            readout.textContent = idx == null ? "" : `${local(1000 * data[0][idx])}: ${figure(data[1][idx], U)}${U ? ` ± ${figure(U, U)}` : ""}`;
          }],
        },
      },
      [[], [], [], [], [], []],
      area,
    );
    this.watcher = new ResizeObserver(() => requestAnimationFrame(() => this.element.isConnected && this.plot.setSize(size())));
    this.watcher.observe(this.element);
  }

  show(points, events, [min, max]) {
    this.marks = { points, events: this.isMain ? events : [] };
    this.plot.batch(() => {
      this.plot.setData(columns(points, this.name), false);
      this.plot.setScale("x", { min, max });
    });
  }

  close() {
    this.watcher.disconnect();
    this.plot.destroy();
    this.element.remove();
  }
}
