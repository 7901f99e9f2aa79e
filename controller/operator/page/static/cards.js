// Each function turns the controller's status into the contents of one card, or into nothing.

import { clocked, moment, now } from "./calendar.js";
import { button, heading, html, muted, svg } from "./dom.js";
import { icon } from "./icons.js";
import { line } from "./plot.js";
import { amount, known, machine, safety, span, t, told } from "./words.js";

const SEVERITIES = { critical: t("Act now"), warning: t("Needs attention"), info: t("For your information") };
const MODES = { automatic: t("Automatic"), manual: t("Manual override"), monitor: t("Watching only"), stopped: t("Stopped") };
const FEEDER_STATES = { on: t("On"), off: t("Off"), shed: t("Off"), dead: t("No power"), unknown: t("Unknown") };
const SUBJECTS = {
  mode: t("Mode"), battery: t("Battery"), strategy: t("Plan"), frequency: t("Frequency"),
  "black-start": t("Restart"), input: t("Inverter"), changeover: t("Changeover"),
};
const TODO_BUTTONS = { reset: t("Reset"), "resume-black-start": t("Resume") };
const IDLE_KW = 0.05;

const inControl = (status) => ["automatic", "manual"].includes(status.mode);
const joined = (...parts) => parts.filter(Boolean).join(" · ");

// `energised` is true, false, or null if that is not known.
export const banner = (level, energised, text) => {
  const picture = known(energised) ? (energised ? "lit" : "dark") : "unsure";
  return html("p", { class: `banner ${level}` }, icon(picture, picture), html("span", null, text));
};

const UNTESTED = { none: t("wiring never tested"), changed: t("wiring changed since its test") };
const untested = ({ mode, site }) => mode !== "monitor" && UNTESTED[site.commissioning];

export const title = (status) => [
  html("h1", null, status.site.name),
  html("p", null, joined(now(status.local_s), !status.clock_set && t("clock not set"), MODES[status.mode], untested(status))),
];

// If the thing to do is the first alarm's advice, that alarm's card tells it.
export function todoCard({ todo, alarms, site }) {
  if (todo.alarm && todo.alarm === alarms[0].key) return null;
  return html(
    "div",
    { class: `card task ${todo.level}` },
    icon(todo.level === "ok" ? "done" : "hand"),
    html("p", { class: "grow" }, told(todo, "text")),
    site.control_enabled && todo.action in TODO_BUTTONS && button(TODO_BUTTONS[todo.action], todo.action, "primary"),
  );
}

export const alarmCards = (status) =>
  status.alarms.map((alarm) =>
    html(
      "article",
      { class: `card alarm ${alarm.severity}${alarm.acknowledged ? " acknowledged" : ""}`, "data-key": alarm.key },
      html(
        "div",
        { class: "grow" },
        html("p", { class: "severity" }, SEVERITIES[alarm.severity], html("span", null, " · ", t("since {time}", { time: moment(status, alarm.raised_unix_s) }))),
        html("h3", null, told(alarm, "text")),
        html("p", { class: "advice" }, html("b", null, t("What to do:"), " "), told(alarm, "advice")),
      ),
      html(
        "div",
        { class: "actions" },
        alarm.acknowledged
          ? muted(t("Acknowledged {time}", { time: moment(status, alarm.acknowledged_unix_s) }), ` · ${alarm.acknowledged_by}`)
          : button(t("Acknowledge"), "acknowledge", null, alarm.key),
        alarm.needs_reset && status.site.control_enabled && button(t("Reset"), "reset", "primary"),
      ),
      alarm.effects.length > 0 && html("p", { class: "effects" }, told(alarm, "effects")),
    ),
  );

export function blackStartCard(status) {
  const { phase, held, steps } = status.black_start;
  if (!phase && !held) return null;
  const words = !phase
    ? safety("After the next blackout, Mebrat will wait for you before it brings the power back.")
    : phase === "failed"
      ? safety("It failed. Mebrat will try again later, or at once on a reset.")
      : held && safety("No source is started and no more feeders are switched on until you resume.");
  const step = ({ text, state }) => html("li", { class: state, "aria-current": state === "now" && "step" }, text);
  return [
    heading(held ? t("Restart: on hold") : t("Restart: bringing the power back")),
    words && html("p", null, words),
    steps.length > 0 && html("ol", { class: "steps" }, steps.map(step)),
    html(
      "div",
      { class: "buttons" },
      held ? button(t("Resume"), "resume-black-start", "primary") : button(t("Hold"), "hold-black-start"),
      phase === "failed" && button(t("Reset"), "reset", "primary"),
    ),
  ];
}

export function frequencyCard(status, live) {
  const { frequency_hz: nominal, frequency_band_hz: band } = status.site;
  const first = live?.unix_s.findIndex((atS) => atS >= status.unix_s - 120) ?? 0;
  const [times, trace] = live ? [live.unix_s.slice(first), live.frequency_hz.slice(first).map((hz) => hz || null)] : [[], []];
  const reach = Math.max(band / 2, ...trace.filter(known).map((hz) => Math.abs(hz - nominal)));
  const plot = { x: (atS) => 120 + atS - status.unix_s, y: (hz) => 16 - (14 * (hz - nominal)) / reach };
  const offHz = known(status.frequency_hz) ? status.frequency_hz - nominal : 0;
  const stray = Math.abs(offHz) > band;
  const verdict = status.energised === false ? t("No power") : !stray ? t("Normal") : offHz < 0 ? t("Too low") : t("Too high");
  return [
    heading(t("Frequency")),
    html("p", { class: stray ? "big problem" : "big" }, amount(status.frequency_hz, "Hz", 2)),
    svg(
      "svg",
      { class: "strip", viewBox: "0 0 120 32", preserveAspectRatio: "none", role: "img", "aria-label": t("The last minutes") },
      svg("path", { class: "grid", d: "M0 16H120" }),
      line(plot, times, trace, "hydro"),
    ),
    muted(joined(known(status.frequency_hz) && verdict, status.energised && known(status.voltage_v) && amount(status.voltage_v, "V", 0))),
  ];
}

export function batteryCard(status) {
  if (!status.site.equipment.includes("battery")) return null;
  const { soc_pct: charge, battery_kw: givingKw, site } = status;
  const level = charge <= site.min_soc_pct + 1 ? "critical" : charge <= site.reserve_soc_pct ? "warning" : "battery";
  const height = 0.52 * Math.min(100, Math.max(0, charge ?? 0));
  const power = amount(Math.abs(givingKw ?? 0), "kW");
  const details = joined(
    givingKw <= -IDLE_KW && t("Charging at {power}", { power }),
    givingKw >= IDLE_KW && t("Giving {power}", { power }),
    known(charge) && level === "warning" && t("In reserve"),
    known(status.battery_voltage_v) && amount(status.battery_voltage_v, "V"),
    known(status.battery_temperature_c) && amount(status.battery_temperature_c, "°C", 0),
  );
  return [
    svg(
      "svg",
      { class: "cell", viewBox: "0 0 44 72", "aria-hidden": "true" },
      svg("rect", { class: `lane ${level}`, x: 7, y: 65 - height, width: 30, height, rx: 2 }),
      svg("path", { class: "limit", d: `M3 ${65 - 0.52 * site.reserve_soc_pct}h38` }),
      svg("path", { class: "case", d: "M15 3h14M7 8h30q5 0 5 5v52q0 5-5 5H7q-5 0-5-5V13q0-5 5-5z" }),
      givingKw <= -IDLE_KW && svg("path", { class: "bolt", d: "M25 24L14 42h7l-2 13 11-19h-7z" }),
    ),
    html(
      "div",
      { class: "grow" },
      html("div", { class: "figures-row" }, html("p", { class: "big" }, amount(charge, "%", 0)), heading(t("Battery")),
        status.soc_estimated && known(charge) && muted(t("estimated"))),
      html("p", { class: "outlook" }, status.battery_outlook),
      muted(details),
    ),
  ];
}

const leftOf = (seconds) => known(seconds) && html("span", { class: "override" }, t("By order, {span} left", { span: span(seconds) }));

function feederRow(status, feeder) {
  const obvious = [t("On"), t("Off")].includes(feeder.reason) || feeder.state === "unknown";
  const drawing = Math.abs(feeder.demand_kw) < IDLE_KW ? t("Almost no load") : t("About {power}", { power: amount(feeder.demand_kw, "kW") });
  return html(
    "li",
    { "data-key": feeder.name },
    html("span", { class: `pill ${feeder.state}` }, FEEDER_STATES[feeder.state]),
    html(
      "div",
      { class: "grow" },
      html("b", null, feeder.label),
      feeder.critical && html("span", { class: "tag" }, t("critical")),
      feeder.state !== "dead" && muted(joined(feeder.state === "on" && known(feeder.demand_kw) && drawing, !obvious && feeder.reason)),
      feeder.state !== "dead" && html("p", { class: "back" }, clocked(feeder.back)),
      leftOf(feeder.override_s),
    ),
    feeder.switchable && inControl(status) && button(t("Switch"), "feeder", null, feeder.name),
  );
}

export const feedersCard = (status) => [
  heading(t("Feeders")),
  status.feeders.length
    ? html("ul", { class: "rows" }, status.feeders.map((feeder) => feederRow(status, feeder)))
    : muted(t("The site file lists none.")),
];

export const reasonsCard = (status) => [
  heading(t("What Mebrat is doing, and why")),
  html("dl", null, Object.entries(status.reasons).map(([subject, reason]) => [
    html("dt", null, SUBJECTS[subject] ?? machine(subject)),
    html("dd", null, reason),
  ])),
];

export function controlsCard(status, unlocked) {
  const lock = unlocked && html("button", { class: "plain", "data-ask": "lock" }, t("Forget the token"));
  const top = html("div", { class: "heading" }, heading(t("Commands")), lock);
  if (!status.site.control_enabled) {
    return [top, muted(t("Mebrat only watches this plant. The installer can turn control on in the site file."))];
  }
  if (status.mode === "stopped") {
    return [top, html("p", null, safety("The plant stays stopped until it is reset.")), html("div", { class: "buttons" }, button(safety("Reset"), "reset", "primary"))];
  }
  const fuel = known(status.fuel_pct) && `${t("Fuel")} ${amount(status.fuel_pct, "%", 0)}`;
  const running = known(status.genset_running) && (status.genset_running ? t("Running") : t("Stopped"));
  const genset = html(
    "li",
    null,
    html("div", { class: "grow" }, html("b", null, t("Genset")), muted(joined(running, fuel)), leftOf(status.genset_override_s)),
    inControl(status) && button(t("Start or stop"), "genset"),
  );
  return [
    top,
    status.site.equipment.includes("genset") && html("ul", { class: "rows" }, genset),
    html(
      "div",
      { class: "buttons" },
      status.mode !== "automatic" && button(safety("Back to automatic"), "automatic", "primary"),
      status.mode !== "monitor" && button(safety("Watch only"), "monitor"),
      inControl(status) && !status.black_start.held && !status.black_start.phase && button(safety("Hold the restart"), "hold-black-start"),
      button(safety("Reset"), "reset"),
      button(safety("Stop the plant"), "stop", "danger"),
    ),
  ];
}
