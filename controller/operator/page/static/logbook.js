// The operators' own record: fuel, service and notes.

import { moment } from "./calendar.js";
import { QUESTIONS } from "./commands.js";
import { button, heading, html, muted } from "./dom.js";
import { amount, known, machine, t } from "./words.js";

const KINDS = {
  "fuel-delivered": t("Fuel delivered"),
  "fuel-taken": t("Fuel taken for another use"),
  "fuel-counted": t("Fuel counted in stock"),
  service: t("Service done"),
  note: t("Note"),
};
const LITRES = { name: "litres", label: t("Litres"), type: "number", min: 0, max: 100000, step: "any", inputmode: "decimal", required: "" };
const NOTE = { name: "note", label: t("Note"), maxlength: 500, autocomplete: "off" };

const entry = (label, command, style = "primary") => ({ label, command, style, path: "api/logbook" });

Object.assign(QUESTIONS, {
  fuel: () => ({
    title: t("Fuel"),
    text: t("Mebrat counts what the genset burns. Write down the rest."),
    fields: [LITRES, NOTE],
    choices: ["fuel-delivered", "fuel-counted", "fuel-taken"].map((kind) => entry(KINDS[kind], { kind }, null)),
  }),
  service: (name) => ({ title: `${KINDS.service}: ${machine(name)}`, fields: [NOTE], choices: [entry(t("Save"), { kind: "service", machine: name })] }),
  note: () => ({ title: KINDS.note, fields: [{ ...NOTE, required: "" }], choices: [entry(t("Save"), { kind: "note" })] }),
  strike: (number) => ({
    title: t("Strike out this entry?"),
    text: t("It stays in the logbook, but no longer counts."),
    choices: [entry(t("Strike out"), { kind: "strike", strikes: Number(number) }, "danger")],
  }),
});

const hours = (count) => t("{count} h", { count: Math.round(count) });

function machineRow({ machine: name, running_h: runningH, service_in_h: leftH }) {
  const due = known(leftH) && (leftH > 0 ? t("Service in {span}", { span: hours(leftH) }) : t("Service is due"));
  return html(
    "li",
    { "data-key": `machine-${name}` },
    html("div", { class: "grow" }, html("b", null, machine(name)), muted(t("Has run {span}", { span: hours(runningH) })),
      html("p", { class: leftH > 0 ? "back" : "back problem" }, due)),
    button(t("Service"), "service", null, name),
  );
}

function entryRow(status, { number, unix_s: unixS, by, kind, litres, machine: name, note, struck }) {
  const what = [KINDS[kind], known(litres) ? amount(litres, "L") : name && machine(name)].filter(Boolean).join(": ");
  const strike = html("button", { class: "plain", "data-ask": "strike", "data-subject": number, "aria-label": t("Strike out") }, "✕");
  return html(
    "li",
    { class: struck && "struck", "data-key": `entry-${number}` },
    html("time", null, moment(status, unixS)),
    html("div", { class: "grow" }, html("p", { class: "note" }, kind === "note" ? note : [what, note && `\n${note}`]), muted(by)),
    !struck && strike,
  );
}

export function logbookCard(status, { fuel, machines = [], entries = [], problem }) {
  const tile = (label, litres) => html("p", null, html("span", { class: "muted" }, label), html("b", null, amount(litres, "L", 0)));
  return [
    heading(t("Logbook")),
    problem && muted(problem),
    fuel && [
      html("div", { class: "tiles" }, tile(t("Fuel delivered"), fuel.delivered_l), tile(t("Fuel used"), fuel.used_l), tile(t("Fuel left"), fuel.stock_l)),
      muted(t("Fuel is calculated from the genset's output.")),
    ],
    html("ul", { class: "rows" }, machines.map(machineRow)),
    html(
      "div",
      { class: "buttons" },
      status.site.equipment.includes("genset") && button(t("Fuel"), "fuel"),
      button(t("Note"), "note"),
      entries.length > 0 && html("a", { class: "button", href: "logbook.csv" }, "CSV"),
    ),
    entries.length > 0 && html("ul", { class: "rows log", tabindex: 0 }, entries.map((each) => entryRow(status, each))),
  ];
}
