// Axes, lines and areas in SVG. A null in a series is a gap, and is drawn as one.

import { DAY_S, clock, date, ethiopianCalendar, ethiopianClock } from "./calendar.js";
import { svg } from "./dom.js";
import { known } from "./words.js";

const TIME_TICKS_S = [60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, ...[1, 2, 3, 7, 14, 30, 61, 91, 182].map((days) => days * DAY_S)];

export function frame({ width, height, fromS, toS, low, high, left = 38 }) {
  const [top, right, bottom] = [8, width - 6, height - 20];
  const rough = (high - low) / (low < 0 ? 7 : 4);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const tick = decade * [1, 2, 2.5, 5, 10].find((factor) => decade * factor >= rough - 1e-9);
  const [first, last] = [Math.floor(low / tick + 1e-9), Math.ceil(high / tick - 1e-9)];
  const x = (atS) => left + ((right - left) * (Math.min(Math.max(atS, fromS), toS) - fromS)) / (toS - fromS);
  const y = (value) => bottom - ((bottom - top) * (value / tick - first)) / (last - first);
  const axes = [];
  for (let line = first; line <= last; line++) {
    const value = Number((line * tick).toPrecision(6));
    axes.push(svg("path", { class: "grid", d: `M${left} ${y(value)}H${right}` }));
    axes.push(svg("text", { class: "tick end", x: left - 6, y: y(value) + 4 }, String(value)));
  }
  const days = toS - fromS > 2 * DAY_S;
  const room = (days ? ethiopianCalendar() : ethiopianClock()) ? 96 : 54;
  const fits = (step) => (step >= DAY_S || !days) && (step / (toS - fromS)) * (right - left) >= room;
  const stepS = TIME_TICKS_S.find(fits) ?? toS - fromS;
  for (let atS = days ? fromS : Math.ceil(fromS / stepS) * stepS; atS <= toS; atS += stepS) {
    if (x(atS) < width - room / 3) axes.push(svg("text", { class: "tick", x: x(atS), y: height - 4 }, (days ? date : clock)(atS)));
  }
  return { x, y, axes, left, right, top, bottom };
}

function runs(points) {
  const found = [[]];
  for (const point of points) {
    if (point.every(known)) found[found.length - 1].push(point);
    else found.push([]);
  }
  return found.filter((run) => run.length);
}

const at = ({ x, y }, time, value) => `${x(time).toFixed(1)} ${y(value).toFixed(1)}`;

export function line(plot, times, values, name) {
  const parts = runs(times.map((time, index) => [time, values[index]]));
  const d = parts.map((run) => `M${run.map(([time, value]) => at(plot, time, value)).join("L")}h0`);
  return svg("path", { class: `line ${name}`, d: d.join("") });
}

export function area(plot, times, lows, highs, name) {
  const d = runs(times.map((time, index) => [time, lows[index], highs[index]])).map((run) => {
    const upper = run.map(([time, , high]) => at(plot, time, high));
    const lower = run.map(([time, low]) => at(plot, time, low)).reverse();
    return `M${[...upper, ...lower].join("L")}z`;
  });
  return svg("path", { class: `area ${name}`, d: d.join("") });
}

export const limit = (plot, value, label) => [
  svg("path", { class: "limit", d: `M${plot.left} ${plot.y(value)}H${plot.right}` }),
  label && svg("text", { class: "tick start", x: plot.left + 4, y: plot.y(value) + 13 }, label),
];
