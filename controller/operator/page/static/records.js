// The cards that look back: the log, past alarms, devices and their readings, and reports.

import { date, midnightOf, moment, recordedAt } from "./calendar.js";
import { dayPicker } from "./charts.js";
import { heading, html, muted, svg } from "./dom.js";
import { frame, line } from "./plot.js";
import { amount, known, language, span, t, told } from "./words.js";

const DOUBTS = { stale: t("old"), frozen: t("frozen"), implausible: t("cannot be true") };

const logRow = (time, severity, ...text) => html("li", { class: severity }, html("time", null, time), html("div", { class: "grow" }, text));

// `found` is the answer to a search, or null while the latest events are shown.
export function eventList(status, found) {
  const events = found?.events ?? status.events;
  const rows = events.map((event) =>
    logRow(moment(status, event.unix_s), event.severity, event.severity === "info" ? event.text : told(event, "text"),
      event.kind === "command" && muted(t("From {sender}", { sender: event.source }))));
  return [
    found?.problem && html("p", { class: "problem" }, found.problem),
    rows.length ? html("ul", { class: "rows log", tabindex: 0 }, rows) : muted(t("Nothing was found.")),
    (!found || found.before) && html("button", { class: "plain", "data-do": "older" }, t("Show older ones")),
  ];
}

export const endedCard = (status) => [
  heading(t("Past alarms")),
  status.ended_alarms.length
    ? html("ul", { class: "rows log", tabindex: 0 }, status.ended_alarms.map((alarm) => {
        const lasted = { span: span(alarm.cleared_unix_s - alarm.raised_unix_s) };
        return logRow(moment(status, alarm.raised_unix_s), "info", html("b", null, t("Ended"), " · "), told(alarm, "text"),
          muted(alarm.acknowledged ? t("Lasted {span}, acknowledged", lasted) : t("Lasted {span}, never acknowledged", lasted)));
      }))
    : muted(t("There were none.")),
];

function readingChart(status, { point, picked, series }, width) {
  const values = series?.values.filter(known) ?? [];
  const times = series?.unix_s.map((unixS) => recordedAt(status, unixS));
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const margin = Math.max(high - low, Math.abs(high) / 50, 0.1) / 10;
  const plot = values.length && frame({ width, height: 150, fromS: times[0], toS: times[times.length - 1], low: low - margin, high: high + margin, left: 50 });
  return html(
    "figure",
    null,
    html("figcaption", null, `${point}, ${date(midnightOf(picked), true)}`),
    plot ? svg("svg", { width, height: 150, role: "img", "aria-label": point }, plot.axes, line(plot, times, series.values, "hydro"))
      : muted(series ? t("Nothing was recorded in this period.") : t("Asking the controller…")),
    dayPicker(status, "readings", picked),
  );
}

function readingRow({ name, value, quality }) {
  const figure = typeof value === "number" ? String(Number(value.toFixed(3))) : (value ?? DOUBTS[quality] ?? t("unknown"));
  return html("li", null, html("button", { class: "plain", "data-do": "point", "data-subject": name }, name), html("b", null, figure));
}

// `opened` holds the chosen device with its readings, and the chosen reading with its day.
export function devicesCard(status, opened, width) {
  const { devices, health } = status;
  const pill = ({ name, online, faults }) =>
    html(
      "button",
      { class: `pill ${online ? (faults.length ? "shed" : "on") : "dead"}`, "data-do": "device", "data-subject": name, "aria-pressed": String(name === opened.device) },
      !online ? t("{name}: silent", { name }) : faults.length ? t("{name}: fault", { name }) : name,
    );
  const uplinks = Object.entries(health.uplinks).map(([key, { connected }]) => {
    const name = key === "mqtt" ? "MQTT" : "InfluxDB";
    return `${connected ? t("{name} is connected.", { name }) : t("{name} is not connected.", { name })} `;
  });
  const device = devices.find(({ name }) => name === opened.device);
  return [
    heading(t("Devices")),
    html("div", { class: "pills" }, devices.map(pill)),
    device && html(
      "div",
      null,
      html("p", { class: "problem" }, [device.problem, ...device.faults, ...device.notes].filter(Boolean).join(" · ")),
      opened.point && readingChart(status, opened, width),
      opened.readUnixS && muted(t("Read at {time}. Tap a reading to see its day.", { time: moment(status, opened.readUnixS) })),
      html("ul", { class: "rows log readings", tabindex: 0 }, opened.readings.map(readingRow)),
    ),
    muted(uplinks, t("The space for records is {share} full.", { share: amount(health.store_used_pct, "%", 0) }),
      health.backlog_samples > 0 && ` ${t("{count} records wait to be sent.", { count: health.backlog_samples })}`),
  ];
}

export function reportsCard(status, picked) {
  const row = (label, period) =>
    html(
      "li",
      null,
      html("span", { class: "grow" }, label),
      html("a", { class: "button", href: `report.html?period=${period}&lang=${language}` }, t("Read")),
      html("a", { class: "button", href: `report.csv?period=${period}` }, "CSV"),
    );
  const month = picked.slice(0, 7);
  return [
    heading(t("Reports")),
    dayPicker(status, "reports", picked),
    html("ul", { class: "rows" }, row(date(midnightOf(picked), true), picked), row(t("Month {month} (Gregorian)", { month }), month)),
  ];
}
