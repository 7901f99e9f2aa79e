// Where the power comes from and where it goes.

import { html, svg } from "./dom.js";
import { SOURCES, amount, known, sourcesOf } from "./words.js";

const WIDTH = 360;
const BUS_Y = 124;
const RADIUS = 22;
const IDLE_KW = 0.05;
const ICONS = {
  hydro: "M0-11C4-5 8-1 8 3.5a8 7.5 0 0 1-16 0C-8-1-4-5 0-11zM-4 4a4 4 0 0 0 3 3",
  pv: "M0-5a5 5 0 1 0 .01 0zM0-12v3M0 9v3M-12 0h3M9 0h3M-8.5-8.5l2 2M6.5 6.5l2 2M-8.5 8.5l2-2M6.5-6.5l2-2",
  wind: "M-11-3H3a3.5 3.5 0 1 0-3.5-3.5M-11 2H8a3.5 3.5 0 1 1-3.5 3.5M-9 7h6",
  genset: "M-9 10V-8a2 2 0 0 1 2-2h8a2 2 0 0 1 2 2v18M-11 10H5M-9-2H3M3 2h2v3a2.5 2.5 0 0 0 5 0V-4L7-7",
  battery: "M-11-6H8V6h-19zM11-2v4M-7-2v4M-3-2v4M1-2v4",
  load: "M-11 0L0-10 11 0M-8-2v12H8V-2M-2.5 10V3h5v7",
  ballast: "M-7-10c-5 7 5 9 0 16M0-10c-5 7 5 9 0 16M7-10c-5 7 5 9 0 16M-10 10h20",
};

// `inward` is the power that it gives to the bus, or null if that is unknown.
function node({ name, label, inward, figure }, x, above, peakKw) {
  const y = above ? 62 : 186;
  const edge = above ? y + RADIUS : y - RADIUS;
  const flowing = known(inward) && Math.abs(inward) >= IDLE_KW;
  const [from, to] = inward > 0 ? [edge, BUS_Y] : [BUS_Y, edge];
  const down = Math.sign(to - from);
  const middle = (from + to) / 2;
  const width = flowing ? 2.5 + (5 * Math.abs(inward)) / peakKw : 2;
  return svg(
    "g",
    { class: `node ${name}${flowing ? "" : " idle"}`, "data-key": name },
    svg("path", { class: "wire", d: `M${x} ${from}V${to}`, "stroke-width": width.toFixed(1) }),
    flowing && svg("path", { class: "arrow", d: `M${x - 8} ${middle - 5 * down}h16l-8 ${12 * down}z` }),
    svg("circle", { cx: x, cy: y, r: RADIUS }),
    svg("path", { class: "icon", d: ICONS[name], transform: `translate(${x} ${y})` }),
    svg("text", { class: "figure", x, y: above ? 32 : 228 }, figure ?? amount(known(inward) ? Math.abs(inward) : null, "kW")),
    svg("text", { class: "label", x, y: above ? 13 : 245 }, label),
  );
}

const drawn = (powerKw) => (known(powerKw) ? -powerKw : null);

function stopped(status, name) {
  if (name === "genset" && status.genset_running === false) return "off";
  return name === "hydro" && status.turbine_online === false ? "stopped" : null;
}

export function flowCard(status) {
  const has = (name) => status.site.equipment.includes(name);
  const sources = sourcesOf(status).map((name) => ({
    name,
    label: SOURCES[name],
    inward: status[`${name}_kw`],
    figure: stopped(status, name),
  }));
  const batteryKw = status.battery_kw;
  const doing = Math.abs(batteryKw ?? 0) < IDLE_KW ? "" : batteryKw > 0 ? " giving" : " charging";
  const takers = [
    has("battery") && { name: "battery", label: `Battery${doing}`, inward: batteryKw },
    { name: "load", label: "Village", inward: drawn(status.load_kw) },
    has("ballast") && { name: "ballast", label: "Ballast", inward: drawn(status.ballast_kw) },
  ].filter(Boolean);
  const peakKw = Math.max(1, ...[...sources, ...takers].map(({ inward }) => Math.abs(inward ?? 0)));
  const places = (row) => row.map((_, index) => (WIDTH * (index + 0.5)) / row.length);
  const xs = [...places(sources), ...places(takers)];
  const bus = `M${Math.min(...xs) - 14} ${BUS_Y}H${Math.max(...xs) + 14}`;
  return [
    html("h2", null, "Power now"),
    svg(
      "svg",
      { viewBox: `0 0 ${WIDTH} 250` },
      sources.map((source, index) => node(source, places(sources)[index], true, peakKw)),
      takers.map((taker, index) => node(taker, places(takers)[index], false, peakKw)),
      svg("path", { class: status.energised ? "bus" : "bus dead", d: bus }),
    ),
  ];
}
