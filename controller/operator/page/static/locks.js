// The cards for the people at the plant: machines that have tripped, feeders that wait, and work locks.

import { button, heading, html, muted } from "./dom.js";
import { known, machine, safety, span, t } from "./words.js";

const NOT_LOCKABLE = ["pv", "wind"];

const row = (key, title, words, action) =>
  html("li", { "data-key": key }, html("div", { class: "grow" }, html("b", null, title), words), action);

function haltRow({ source, needs_person: waits, restart_in_s: inS }) {
  if (waits) return row(source, machine(source), html("p", null, safety("Mebrat does not start it until you press Reset.")), button(t("Reset"), "reset", "primary"));
  const words = known(inS) && inS > 0 ? safety("Keep away: it starts by itself in {span}.", { span: span(inS) }) : safety("Keep away: it may start at any moment.");
  return row(source, machine(source), html("p", { class: "problem" }, words), button(safety("Hold"), "hold-restart", "danger", source));
}

export function haltsCard(status) {
  const waiting = status.energised ? status.feeders.filter((feeder) => feeder.waits_for_person) : [];
  const rows = [
    ...status.halts.map(haltRow),
    ...waiting.map(({ name, label }) =>
      row(`feeder ${name}`, label, html("p", null, safety("It stays off until you release it.")), button(t("Release"), "release-feeder", "primary", name))),
  ];
  return status.site.control_enabled && rows.length > 0 && [heading(t("Waiting to start")), html("ul", { class: "rows" }, rows)];
}

export const labelOf = (status, { source, feeder }) =>
  source ? machine(source) : (status.feeders.find(({ name }) => name === feeder)?.label ?? feeder);

export const lockable = (status) => [
  ...status.sources.filter(({ role }) => !NOT_LOCKABLE.includes(role)).map(({ name }) => ({ source: name })),
  ...status.feeders.map(({ name }) => ({ feeder: name })),
];

function lockRow(status, { source, feeder, name, note, live, age_s: ageS }) {
  const subject = JSON.stringify({ ...(source ? { source } : { feeder }), name });
  const words = [
    muted(t("Locked by {name}, {span} ago", { name, span: span(ageS) })),
    note && html("p", null, note),
    live !== false && html("p", { class: "problem" }, live ? safety("It is still on. Switch it off by hand.") : safety("Mebrat cannot see whether it is off.")),
  ];
  return row(subject, labelOf(status, { source, feeder }), words, button(t("Lift"), "unlock", null, subject));
}

export function locksCard(status) {
  if (!status.site.control_enabled && !status.locks.length) return null;
  return [
    heading(t("Work locks")),
    status.locks.length > 0 && html("ul", { class: "rows" }, status.locks.map((lock) => lockRow(status, lock))),
    status.site.control_enabled && html("div", { class: "buttons" }, button(safety("Lock for work"), "work-lock")),
  ];
}
