// Charts of the past, and the plan for the next hours.

import { DAY_S, clock, clocked, date, isoDay, recordedAt, toLocal } from "./calendar.js";
import { heading, html, muted, svg } from "./dom.js";
import { area, frame, limit, line } from "./plot.js";
import { amount, known, sourceLabel, sourceStyle, sourcesOf, span, t } from "./words.js";

// Those with a `span` are of the day that is picked. The live one is carried on from the status.
export const RANGES = {
  live: { label: t("Live"), title: t("The last minutes"), refreshS: Infinity },
  hour: { label: span(3600), title: t("The last hour"), hours: 1, refreshS: 120 },
  six: { label: span(6 * 3600), title: t("The last 6 hours"), hours: 6, refreshS: 300 },
  day: { label: span(DAY_S), title: t("The last 24 hours"), hours: 24, refreshS: 600 },
  date: { label: t("Day"), span: "day", refreshS: 900 },
  week: { label: t("Week"), span: "week", refreshS: 1800 },
  month: { label: t("Month"), span: "month", refreshS: 3600 },
  year: { label: t("Year"), span: "year", refreshS: Infinity },
};
const HEIGHT = 180;
const GAP = 24;
const WIDE = 900;

const key = (name, label, figure) =>
  html("span", { class: `key ${name}` }, html("i"), label, figure && html("b", null, ` ${figure}`));

function powerChart(status, history, times, box) {
  const layers = sourcesOf(status).map((name) => [sourceStyle(name), sourceLabel(name), history[`${name}_kw`]]);
  const hasBattery = status.site.equipment.includes("battery");
  if (hasBattery) layers.push(["battery", t("Battery"), history.battery_kw]);
  const levels = [times.map(() => 0)];
  for (const [, , values] of layers) {
    levels.push(levels[levels.length - 1].map((below, index) => below + Math.max(0, values[index] ?? 0)));
  }
  // Whatever takes power is drawn under the axis: a battery that charges, or a source whose meter is reversed.
  const taken = layers.map(([, , values]) => values.map((value) => (known(value) ? Math.min(0, value) : null)));
  const partial = history.pv_partial.map((flag, index) => (flag ? levels[sourcesOf(status).indexOf("pv") + 1][index] : null));
  const high = Math.max(1, ...levels[layers.length], ...history.load_kw);
  const plot = frame({ ...box, low: Math.min(0, ...taken.flat(), ...history.load_kw), high });
  const where = (level, values) => level.map((value, index) => (known(values[index]) ? value : null));
  return {
    title: t("Power, kW"),
    plot,
    marks: [
      layers.map(([name, , values], index) => area(plot, times, levels[index], where(levels[index + 1], values), name)),
      layers.map(([name], index) => area(plot, times, taken[index], levels[0], `${name} charging`)),
      line(plot, times, partial, "partial"),
      line(plot, times, history.load_kw, "load"),
    ],
    series: [...layers, ["load", t("Village"), history.load_kw]].map((series) => [...series, "kW"]),
    note: partial.some(known) && key("partial", t("Solar, only a part")),
  };
}

function batteryChart(status, history, times, box) {
  const plot = frame({ ...box, low: 0, high: 100 });
  return {
    title: t("Battery, %"),
    plot,
    marks: [
      area(plot, times, times.map(() => 0), history.soc_pct, "battery faint"),
      limit(plot, status.site.reserve_soc_pct, t("reserve")),
      line(plot, times, history.soc_pct, "battery"),
    ],
    series: [["battery", t("Charge"), history.soc_pct, "%", 0]],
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
    title: t("Frequency, Hz"),
    plot,
    marks: [
      limit(plot, nominal - band),
      limit(plot, nominal + band),
      area(plot, times, lows, highs, "hydro faint"),
      line(plot, times, means, "hydro"),
    ],
    series: [
      ["hydro", t("Frequency"), history.frequency_hz, "Hz", 2],
      ["hydro faint", t("Lowest"), history.frequency_min_hz, "Hz", 2],
      ["hydro faint", t("Highest"), history.frequency_max_hz, "Hz", 2],
    ],
  };
}

export const dayPicker = (status, name, picked) =>
  html(
    "div",
    { class: "picker" },
    html("button", { "data-do": "step", "data-subject": `${name} -1`, "aria-label": t("Earlier") }, "‹"),
    html("input", { type: "date", name, value: picked, max: isoDay(recordedAt(status, status.unix_s)), "aria-label": t("Day (Gregorian)") }),
    html("button", { "data-do": "step", "data-subject": `${name} 1`, "aria-label": t("Later") }, "›"),
  );

// `pointed` is how far along the charts the finger or the mouse is, from 0 to 1, or null.
export function chartsCard(status, history, { range, picked, pointed, problem }, width) {
  const ranges = Object.entries(RANGES).map(([name, { label }]) =>
    html("button", { "data-do": "range", "data-subject": name, "aria-pressed": String(name === range) }, label),
  );
  const { span: dated, title: recent } = RANGES[range];
  const times = history?.unix_s.map((unixS) => (dated ? recordedAt : toLocal)(status, unixS));
  const days = dated && times && [...new Set([times[0], times[times.length - 1]].map((atS) => date(atS, true)))].join(" – ");
  const top = html(
    "div",
    { class: "heading" },
    heading(recent ?? days ?? t("Charts")),
    html("div", { class: "switch" }, ranges),
    dated && dayPicker(status, "charts", picked),
  );
  if (!history || ![...history.load_kw, ...history.frequency_hz, ...history.soc_pct].some(known)) {
    return [top, muted(problem || (history ? t("Nothing was recorded in this period.") : t("Asking the controller…")))];
  }
  const when = (atS) => [history.step_s >= 3600 && date(atS), history.step_s < DAY_S && clock(atS)].filter(Boolean).join(" ");
  const makers = [powerChart, status.site.equipment.includes("battery") && batteryChart, frequencyChart].filter(Boolean);
  const across = width >= WIDE ? makers.length : 1;
  // Side by side, power gets twice the width of the others.
  const unit = across > 1 ? Math.floor((width - GAP * (across - 1)) / (across + 1)) : width;
  const index = known(pointed) ? Math.round(pointed * (times.length - 1)) : null;
  const figures = makers.map((make) => {
    const box = { height: HEIGHT, fromS: times[0], toS: times[times.length - 1] };
    box.width = across > 1 && make === powerChart ? 2 * unit : unit;
    const { title, plot, marks, series, note } = make(status, history, times, box);
    const cursor = known(index) && svg("path", { class: "cursor", d: `M${plot.x(times[index])} ${plot.top}V${plot.bottom}` });
    const size = { width: box.width, height: HEIGHT, "data-left": plot.left, "data-right": plot.right };
    return html(
      "figure",
      null,
      html("figcaption", null, known(index) ? t("{title} at {time}", { title, time: when(times[index]) }) : title),
      svg("svg", { ...size, role: "img", "aria-label": title }, plot.axes, marks, cursor),
      html("p", { class: "keys" }, series.map(([name, label, values, unit, digits]) =>
        key(name, label, known(index) && amount(values[index], unit, digits))), note),
    );
  });
  return [top, html("div", { class: across > 1 ? "figures across power-first" : "figures" }, figures)];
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
    parts.push(limit(plot, status.site.reserve_soc_pct, t("reserve")), line(plot, times, values, "battery"));
  } else {
    parts.push(plot.axes.filter((part) => part.getAttribute("class") === "tick"));
  }
  const lanes = [
    ["genset", t("Genset runs"), status.plan.genset_runs_local_s],
    ["shed", t("Feeders may be off"), Object.values(status.plan.feeders_off_local_s).flat()],
  ].filter(([, , spans]) => spans.some(([startS]) => startS < toS));
  lanes.forEach(([name, , spans], lane) => {
    for (const [startS, endS] of spans.filter(([startS]) => startS < toS)) {
      const place = { x: plot.x(startS), y: height + 2 + 13 * lane, width: plot.x(endS) - plot.x(startS), height: 9 };
      parts.push(svg("rect", { class: `lane ${name}`, rx: 2, ...place }));
    }
  });
  return [
    svg("svg", { width, height: height + 13 * lanes.length, role: "img", "aria-label": t("The next 24 hours") }, parts),
    html("p", { class: "keys" }, charges && key("battery", t("Expected charge, %")), lanes.map(([name, label]) => key(name, label))),
  ];
}

export function planCard(status, width) {
  if (!status.plan) return null;
  const wide = width >= WIDE;
  const summary = html("ul", { class: "points" }, status.plan.summary.map((text) => html("li", null, clocked(text))));
  const chart = html("figure", null, planChart(status, wide ? Math.floor((width - GAP) / 2) : width));
  return [heading(t("The next 24 hours")), html("div", { class: wide ? "figures across" : "figures" }, summary, chart)];
}
