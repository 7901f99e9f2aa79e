// Each function turns the controller's status into the contents of one card, or into nothing.

import { html, svg } from "./dom.js";
import { line } from "./plot.js";
import { MODES, amount, capital, clock, day, known, moment, span } from "./words.js";

const SEVERITIES = { critical: "Act now", warning: "Needs attention", info: "For your information" };
const FEEDER_STATES = { on: "On", off: "Off", shed: "Shed", dead: "No power", unknown: "Unknown" };
const SUBJECTS = { pv: "Solar" };
const SIGNS = { ok: "M-5 0l3.5 4L5-4", info: "M0-5v.1M0-1v6", warning: "M0-5v6M0 5v.1", critical: "M-4-4l8 8M4-4l-8 8" };

const heading = (text) => html("h2", null, text);
const muted = (...text) => html("p", { class: "muted" }, text);
const button = (label, ask, style, subject) =>
  html("button", { class: style, "data-ask": ask, "data-subject": subject, "data-key": ask }, label);
const sign = (level) =>
  svg("svg", { class: "sign", viewBox: "-12 -12 24 24", "aria-hidden": "true" }, svg("circle", { r: 12 }), svg("path", { d: SIGNS[level] }));
const inControl = (status) => ["automatic", "manual"].includes(status.mode);

export const banner = (level, text) => html("p", { class: `banner ${level}` }, sign(level), html("span", null, text));

export const title = (status) => [
  html("h1", null, status.site.name),
  html("p", null, `${day(status.local_s)} ${clock(status.local_s)}`, !status.clock_set && " (clock not set)", ` · ${MODES[status.mode]}`),
];

export const alarmCards = (status) =>
  status.alarms.map((alarm) =>
    html(
      "article",
      { class: `card alarm ${alarm.severity}${alarm.acknowledged ? " acknowledged" : ""}`, "data-key": alarm.key },
      html(
        "div",
        { class: "grow" },
        html("p", { class: "severity" }, SEVERITIES[alarm.severity], html("span", null, ` · since ${moment(status, alarm.raised_unix_s)}`)),
        html("h3", null, alarm.text),
        alarm.effects.length > 0 && html("p", { class: "effects" }, alarm.effects.join(" ")),
        html("p", null, html("b", null, "What to do: "), alarm.advice),
      ),
      html(
        "div",
        { class: "actions" },
        alarm.acknowledged
          ? muted(`Acknowledged ${moment(status, alarm.acknowledged_unix_s)}`)
          : button("Acknowledge", "acknowledge", null, alarm.key),
        alarm.needs_reset && status.site.control_enabled && button("Reset", "reset", "primary"),
      ),
    ),
  );

export function blackStartCard(status) {
  const { phase, held, steps } = status.black_start;
  if (!phase && !held) return null;
  const words = !phase
    ? "After the next blackout, Mebrat will wait for you before it brings the power back."
    : phase === "failed"
      ? "It failed. Mebrat will try again later, or at once on a reset."
      : held && "No source is started and no more feeders are switched on until you resume.";
  const step = ({ text, state }) => html("li", { class: state, "aria-current": state === "now" && "step" }, text);
  return [
    heading(held ? "Black start: on hold" : "Black start: bringing the power back"),
    words && html("p", null, words),
    steps.length > 0 && html("ol", { class: "steps" }, steps.map(step)),
    html(
      "div",
      { class: "buttons" },
      held ? button("Resume", "resume-black-start", "primary") : button("Hold", "hold-black-start"),
      phase === "failed" && button("Reset", "reset", "primary"),
    ),
  ];
}

export function frequencyCard(status) {
  const { frequency_hz: nominal, frequency_band_hz: band } = status.site;
  const trace = status.frequency_trace_hz;
  const reach = Math.max(band / 2, ...trace.filter(known).map((hz) => Math.abs(hz - nominal)));
  const plot = { x: (index) => (160 * index) / Math.max(1, trace.length - 1), y: (hz) => 16 - (14 * (hz - nominal)) / reach };
  const offHz = known(status.frequency_hz) ? status.frequency_hz - nominal : 0;
  const stray = Math.abs(offHz) > band;
  const verdict = status.energised === false ? "No power" : !stray ? "Normal" : offHz < 0 ? "Too low" : "Too high";
  const details = [known(status.frequency_hz) && verdict, status.energised && known(status.voltage_v) && amount(status.voltage_v, "V", 0)];
  return [
    heading("Frequency"),
    html("p", { class: stray ? "big problem" : "big" }, amount(status.frequency_hz, "Hz", 2)),
    svg(
      "svg",
      { class: "strip", viewBox: "0 0 160 32", preserveAspectRatio: "none", role: "img", "aria-label": "The last two minutes" },
      svg("path", { class: "grid", d: "M0 16H160" }),
      line(plot, [...trace.keys()], trace, "hydro"),
    ),
    muted(details.filter(Boolean).join(" · ")),
  ];
}

export function batteryCard(status) {
  if (!status.site.equipment.includes("battery")) return null;
  const { soc_pct: charge, site } = status;
  const level = charge <= site.min_soc_pct + 1 ? "critical" : charge <= site.reserve_soc_pct ? "warning" : "battery";
  const details = [
    known(charge) && { critical: "Empty", warning: "In reserve", battery: charge >= 98 ? "Full" : "Good" }[level],
    known(status.battery_voltage_v) && amount(status.battery_voltage_v, "V"),
    known(status.battery_temperature_c) && amount(status.battery_temperature_c, "°C", 0),
    status.soc_estimated && known(charge) && "estimated",
  ];
  return [
    heading("Battery"),
    html("p", { class: "big" }, amount(charge, "%", 0)),
    svg(
      "svg",
      { class: "strip", viewBox: "0 0 100 32", preserveAspectRatio: "none", role: "img", "aria-label": `Reserve at ${site.reserve_soc_pct} %` },
      svg("rect", { class: "track", y: 9, width: 100, height: 14, rx: 2, ry: 3 }),
      svg("rect", { class: `lane ${level}`, y: 9, width: Math.max(0, charge ?? 0), height: 14, rx: 2, ry: 3 }),
      svg("path", { class: "cursor", d: `M${site.reserve_soc_pct} 5v22` }),
    ),
    muted(details.filter(Boolean).join(" · ")),
  ];
}

const leftOf = (seconds) => known(seconds) && html("span", { class: "override" }, `By order, ${span(seconds)} left`);

function feederRow(status, feeder) {
  const obvious = ["On", "Off"].includes(feeder.reason) || feeder.state === "unknown";
  const drawing = feeder.demand_kw < 0.05 ? "Next to no load" : `About ${amount(feeder.demand_kw, "kW")}`;
  const note = [feeder.state === "on" && known(feeder.demand_kw) && drawing, !obvious && feeder.reason];
  return html(
    "li",
    { "data-key": feeder.name },
    html("span", { class: `pill ${feeder.state}` }, FEEDER_STATES[feeder.state]),
    html(
      "div",
      { class: "grow" },
      html("b", null, feeder.label),
      feeder.critical && html("span", { class: "tag" }, "critical"),
      muted(note.filter(Boolean).join(" · ")),
      leftOf(feeder.override_s),
    ),
    feeder.switchable && inControl(status) && button("Switch", "feeder", null, feeder.name),
  );
}

export const feedersCard = (status) => [
  heading("Feeders"),
  status.feeders.length
    ? html("ul", { class: "rows" }, status.feeders.map((feeder) => feederRow(status, feeder)))
    : muted("The site file lists none."),
];

export const reasonsCard = (status) => [
  heading("What Mebrat is doing, and why"),
  html("dl", null, Object.entries(status.reasons).map(([subject, reason]) => [
    html("dt", null, SUBJECTS[subject] ?? capital(subject)),
    html("dd", null, reason.replace(/^Black start: (.)/, (_, letter) => letter.toUpperCase())),
  ])),
];

export function controlsCard(status, unlocked) {
  const lock = unlocked && html("button", { class: "plain", "data-ask": "lock" }, "Forget the token");
  const top = html("div", { class: "heading" }, heading("Commands"), lock);
  if (!status.site.control_enabled) {
    return [top, muted("Mebrat only watches this plant. The installer can turn control on in the site file.")];
  }
  if (status.mode === "stopped") {
    return [top, html("p", null, "The plant stays stopped until it is reset."), html("div", { class: "buttons" }, button("Reset", "reset", "primary"))];
  }
  const fuel = known(status.fuel_pct) ? ` · fuel ${amount(status.fuel_pct, "%", 0)}` : "";
  const genset = html(
    "li",
    null,
    html("div", { class: "grow" }, html("b", null, "Genset"), muted(capital(status.genset_phase), fuel), leftOf(status.genset_override_s)),
    inControl(status) && button("Start or stop", "genset"),
  );
  return [
    top,
    status.site.equipment.includes("genset") && html("ul", { class: "rows" }, genset),
    html(
      "div",
      { class: "buttons" },
      status.mode !== "automatic" && button("Back to automatic", "automatic", "primary"),
      status.mode !== "monitor" && button("Watch only", "monitor"),
      inControl(status) && !status.black_start.held && !status.black_start.phase && button("Hold black start", "hold-black-start"),
      button("Reset", "reset"),
      button("Stop the plant", "stop", "danger"),
    ),
  ];
}

const logRow = (time, severity, ...text) => html("li", { class: severity }, html("time", null, time), html("div", { class: "grow" }, text));

export const eventsCard = (status) => [
  heading("Log"),
  html("ul", { class: "rows log", tabindex: 0 }, status.events.map((event) =>
    logRow(moment(status, event.unix_s), event.severity, event.text, event.kind === "command" && muted(`From ${event.source}`)))),
];

export const endedCard = (status) => [
  heading("Past alarms"),
  status.ended_alarms.length
    ? html("ul", { class: "rows log", tabindex: 0 }, status.ended_alarms.map((alarm) =>
        logRow(moment(status, alarm.raised_unix_s), alarm.severity, alarm.text,
          muted(`Lasted ${span(alarm.cleared_unix_s - alarm.raised_unix_s)}, ${alarm.acknowledged ? "" : "never "}acknowledged`))))
    : muted("There have been none."),
];

export function devicesCard({ devices, health }) {
  const pill = (name, good, trouble) =>
    html("li", { class: `pill ${good ? (trouble ? "shed" : "on") : "dead"}` }, name, !good ? ": silent" : trouble && ": fault");
  const uplinks = Object.entries(health.uplinks).map(([name, { connected }]) =>
    `${name === "mqtt" ? "MQTT" : "InfluxDB"} is ${connected ? "" : "not "}connected. `);
  return [
    heading("Devices"),
    html("ul", { class: "pills" }, devices.map((device) => pill(device.name, device.online, device.faults.length > 0))),
    muted(uplinks, `The room for records is ${amount(health.store_used_pct, "%", 0)} used`,
      health.backlog_samples > 0 && `, and ${health.backlog_samples} records wait to be sent`, "."),
  ];
}
