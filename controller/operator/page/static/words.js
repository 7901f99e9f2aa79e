// Labels in the reader's language, figures, and what the browser remembers.

import { byId, html } from "./dom.js";

const LABELS = JSON.parse(byId("labels").textContent);

export const language = document.documentElement.lang;

const filled = (text, values) => text.replace(/\{(\w+)\}/g, (_, name) => values[name]);

// The catalogues are made from the calls of the next two, so give each a literal text in double quotes.
export const t = (english, values) => filled(LABELS[english] ?? english, values);

export const safety = (english, values) => beside(t(english, values), filled(english, values));

export const beside = (text, english) => [text, english && english !== text && html("span", { class: "english", lang: "en" }, english)];

// A text of the controller's, such as an alarm's advice, with its English.
export const told = (item, key) => beside(...[item[key], item[`${key}_en`]].map((text) => [text].flat().join(" ")));

export const known = (value) => value !== null && value !== undefined;

export function amount(value, unit, digits = Math.abs(value) >= 100 ? 0 : 1) {
  return known(value) ? `${(Number(value.toFixed(digits)) + 0).toFixed(digits)}\u00a0${unit}` : t("unknown");
}

export function span(seconds) {
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  const parts =
    Math.round(seconds) < 60
      ? [t("{count} s", { count: Math.max(0, Math.round(seconds)) })]
      : hours >= 48
        ? [t("{count} days", { count: Math.floor(hours / 24) })]
        : [hours && t("{count} h", { count: hours }), minutes % 60 && t("{count} min", { count: minutes % 60 })];
  return parts.filter(Boolean).map((part) => part.replace(" ", "\u00a0")).join(" ");
}

const SOURCES = { hydro: t("Hydro"), pv: t("Solar"), wind: t("Wind"), genset: t("Genset") };

export const sourcesOf = (status) => status.site.equipment.filter((name) => !["battery", "ballast"].includes(name));

// A kind of source that the page does not know is named after its role, and drawn as "other".
export const sourceLabel = (kind) => SOURCES[kind] ?? kind[0].toUpperCase() + kind.slice(1).replace(/_/g, " ");
export const sourceStyle = (kind) => (SOURCES[kind] ? kind : "other");

// A machine that is alone of its kind is named after it. Any other name is the installer's own.
const MACHINES = { ...SOURCES, turbine: t("Turbine"), inverter: t("Inverter") };
export const machine = (name) => (Object.hasOwnProperty.call(MACHINES, name) ? MACHINES[name] : name);

// A browser that stores nothing forgets these when the page is closed.
const unstored = new Map();

export function recall(name) {
  try {
    return localStorage.getItem(`mebrat-${name}`) ?? unstored.get(name) ?? "";
  } catch {
    return unstored.get(name) ?? "";
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(`mebrat-${name}`, value);
  } catch {
    unstored.set(name, value);
  }
}
