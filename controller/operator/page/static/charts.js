// The last hours, and the plan for the next.

import { html, svg } from "./dom.js";
import { area, frame, limit, line } from "./plot.js";
import { SOURCES, amount, clock, known, sourcesOf, toLocal } from "./words.js";

export const RANGES = {
  live: { label: "Live", title: "The last minutes", path: "api/recent", refreshMs: 2000 },
  hour: { label: "1\u00a0h", title: "The last hour", path: "api/history?hours=1", refreshMs: 20000 },
  six: { label: "6\u00a0h", title: "The last 6 hours", path: "api/history?hours=6", refreshMs: 60000 },
  day: { label: "24\u00a0h", title: "The last 24 hours", path: "api/history?hours=24", refreshMs: 60000 },
};
const HEIGHT = 180;
const GAP = 24;
const WIDE = 900;
const DAY_S = 86400;

const key = (name, label, figure) =>
  html("span", { class: `key ${name}` }, html("i"), label, figure && html("b", null, ` ${figure}`));

function powerChart(status, history, times, box) {
  const layers = sourcesOf(status).map((name) => [name, SOURCES[name], history[`${name}_kw`]]);
  const hasBattery = status.site.equipment.includes("battery");
  if (hasBattery) layers.push(["battery", "Battery", history.battery_kw]);
  const levels = [times.map(() => 0)];
  for (const [, , values] of layers) {
    levels.push(levels[levels.length - 1].map((below, index) => below + Math.max(0, values[index] ?? 0)));
  }
  const charging = history.battery_kw.map((value) => (known(value) ? Math.min(0, value) : null));
  const high = Math.max(1, ...levels[layers.length], ...history.load_kw);
  const plot = frame({ ...box, low: Math.min(0, ...charging), high });
  const where = (level, values) => level.map((value, index) => (known(values[index]) ? value : null));
  return {
    title: "Power, kW",
    plot,
    marks: [
      layers.map(([name, , values], index) => area(plot, times, levels[index], where(levels[index + 1], values), name)),
      hasBattery && area(plot, times, charging, levels[0], "battery charging"),
      line(plot, times, history.load_kw, "load"),
    ],
    series: [...layers, ["load", "Village", history.load_kw]].map((series) => [...series, "kW"]),
  };
}

function batteryChart(status, history, times, box) {
  const plot = frame({ ...box, low: 0, high: 100 });
  return {
    title: "Battery, %",
    plot,
    marks: [
      area(plot, times, times.map(() => 0), history.soc_pct, "battery faint"),
      limit(plot, status.site.reserve_soc_pct, "reserve"),
      line(plot, times, history.soc_pct, "battery"),
    ],
    series: [["battery", "Charge", history.soc_pct, "%", 0]],
  };
}

function frequencyChart(status, history, times, box) {
  const { frequency_hz: nominal, frequency_band_hz: band } = status.site;
  const [means, lows, highs] = ["frequency_hz", "frequency_min_hz", "frequency_max_hz"].map((name) =>
    history[name].map((hz) => (hz ? Math.max(hz, nominal - 6) : null)),
  );
  const plot = frame({
    ...box,
    low: Math.min(nominal - band, ...lows.filter(known)),
    high: Math.max(nominal + band, ...highs.filter(known)),
  });
  return {
    title: "Frequency, Hz",
    plot,
    marks: [
      limit(plot, nominal - band),
      limit(plot, nominal + band),
      area(plot, times, lows, highs, "hydro faint"),
      line(plot, times, means, "hydro"),
    ],
    series: [
      ["hydro", "Frequency", history.frequency_hz, "Hz", 2],
      ["hydro faint", "Lowest", history.frequency_min_hz, "Hz", 2],
      ["hydro faint", "Highest", history.frequency_max_hz, "Hz", 2],
    ],
  };
}

// `pointed` is how far along the charts the finger or the mouse is, from 0 to 1, or null.
export function chartsCard(status, history, { range, pointed, problem }, width) {
  const ranges = Object.entries(RANGES).map(([name, { label }]) =>
    html("button", { "data-range": name, "aria-pressed": String(name === range) }, label),
  );
  const { title } = RANGES[range];
  const heading = html("div", { class: "heading" }, html("h2", null, title), html("div", { class: "switch" }, ranges));
  if (!history || ![...history.load_kw, ...history.frequency_hz, ...history.soc_pct].some(known)) {
    return [heading, html("p", { class: "muted" }, problem || "Nothing has been recorded yet.")];
  }
  const makers = [powerChart, status.site.equipment.includes("battery") && batteryChart, frequencyChart].filter(Boolean);
  const across = width >= WIDE ? makers.length : 1;
  const times = history.unix_s.map((unixS) => toLocal(status, unixS));
  // Side by side, power gets twice the width of the others.
  const unit = across > 1 ? Math.floor((width - GAP * (across - 1)) / (across + 1)) : width;
  const index = known(pointed) ? Math.round(pointed * (times.length - 1)) : null;
  const figures = makers.map((make) => {
    const box = { height: HEIGHT, fromS: times[0], toS: times[times.length - 1] };
    box.width = across > 1 && make === powerChart ? 2 * unit : unit;
    const { title, plot, marks, series } = make(status, history, times, box);
    const cursor = known(index) && svg("path", { class: "cursor", d: `M${plot.x(times[index])} ${plot.top}V${plot.bottom}` });
    const size = { width: box.width, height: HEIGHT, "data-left": plot.left, "data-right": plot.right };
    return html(
      "figure",
      null,
      html("figcaption", null, title, known(index) && ` at ${clock(times[index])}`),
      svg("svg", { ...size, role: "img", "aria-label": title }, plot.axes, marks, cursor),
      html("p", { class: "keys" }, series.map(([name, label, values, unit, digits]) =>
        key(name, label, known(index) && amount(values[index], unit, digits)))),
    );
  });
  return [heading, html("div", { class: across > 1 ? "figures across power-first" : "figures" }, figures)];
}

function planChart(status, width) {
  const { start_local_s: fromS, step_s: stepS, soc_pct: charges } = status.plan;
  const toS = fromS + Math.min(DAY_S, (charges?.length ?? Infinity) * stepS);
  const height = charges ? 130 : 28;
  const plot = frame({ width, height, fromS, toS, low: 0, high: 100, left: 30 });
  const parts = [];
  if (charges) {
    const values = [status.soc_pct, ...charges.slice(0, Math.round(DAY_S / stepS))];
    const times = values.map((_, index) => fromS + index * stepS);
    parts.push(plot.axes, area(plot, times, times.map(() => 0), values, "battery faint"));
    parts.push(limit(plot, status.site.reserve_soc_pct, "reserve"), line(plot, times, values, "battery"));
  } else {
    parts.push(plot.axes.filter((part) => part.getAttribute("class") === "tick"));
  }
  const lanes = [
    ["genset", "Genset runs", status.plan.genset_runs_local_s],
    ["shed", "Feeders may be off", Object.values(status.plan.feeders_off_local_s).flat()],
  ].filter(([, , spans]) => spans.some(([startS]) => startS < toS));
  lanes.forEach(([name, , spans], lane) => {
    for (const [startS, endS] of spans.filter(([startS]) => startS < toS)) {
      const place = { x: plot.x(startS), y: height + 2 + 13 * lane, width: plot.x(endS) - plot.x(startS), height: 9 };
      parts.push(svg("rect", { class: `lane ${name}`, rx: 2, ...place }));
    }
  });
  return [
    svg("svg", { width, height: height + 13 * lanes.length, role: "img", "aria-label": "The plan" }, parts),
    html("p", { class: "keys" }, charges && key("battery", "Expected charge, %"), lanes.map(([name, label]) => key(name, label))),
  ];
}

export function planCard(status, width) {
  if (!status.plan) return null;
  const wide = width >= WIDE;
  const summary = html("ul", { class: "points" }, status.plan.summary.map((text) => html("li", null, text)));
  const chart = html("figure", null, planChart(status, wide ? Math.floor((width - GAP) / 2) : width));
  return [html("h2", null, "The next 24 hours"), html("div", { class: wide ? "figures across" : "figures" }, summary, chart)];
}
