// Where the power comes from and where it goes, wired as the plant is.
//
// Sources stand in the top row. Under them come the inverter and the changeover, where something reaches the
// village through one. Then comes the bus, and under it what takes power from it.

import { heading, html, muted, svg } from "./dom.js";
import { ICONS, icon } from "./icons.js";
import { amount, known, safety, sourceLabel, sourceStyle, t } from "./words.js";

const WIDTH = 360;
const COLUMN = 72;
const RADIUS = 22;
const [TOP_Y, JOIN_Y, MIDDLE_Y] = [62, 122, 160];
const IDLE_KW = 0.05;
const PLACES = ["parallel", "changeover", "inverter-input", "battery"];
const VALVE = { "open-valve": () => safety("Open the valve a little"), "close-valve": () => safety("Close the valve a little") };
const STATES = { stopped: t("stopped"), tripped: t("tripped") };

// `inward` is the power that it gives towards the bus. A figure keeps its sign: a reversed meter must show.
function sourceNode({ name, role, connection, state, supplying, power_kw: powerKw, partial }) {
  const kind = role === "turbine" ? "hydro" : role;
  const still = ["hydro", "genset"].includes(kind) && !(Math.abs(powerKw) >= IDLE_KW);
  const word = still && (kind === "genset" && state === "stopped" ? t("off") : STATES[state]);
  const figure = word || `${partial ? "≥\u00a0" : ""}${amount(powerKw, "kW")}`;
  const open = !supplying && ["changeover", "inverter-input"].includes(connection);
  return { key: name, kind: sourceStyle(kind), place: connection, open, label: name === role ? sourceLabel(kind) : name, inward: powerKw, figure, trouble: state === "tripped" };
}

const taker = (kind, label, drawnKw, place) => ({ key: kind, kind, place, label, inward: known(drawnKw) ? -drawnKw : null, figure: amount(drawnKw, "kW") });

function partsOf(status) {
  const has = (name) => status.site.equipment.includes(name);
  const sources = status.sources.filter(({ role }) => role !== "inverter").map(sourceNode);
  const throughInverter = sources.some(({ place }) => ["inverter-input", "battery"].includes(place));
  const turbine = sources.find(({ kind }) => kind === "hydro");
  const others = [taker("load", t("Village"), status.load_kw)];
  if (has("battery")) {
    const givingKw = status.battery_kw;
    const figure = amount(known(givingKw) ? Math.abs(givingKw) : null, "kW");
    others.unshift({ key: "battery", kind: "battery", place: throughInverter && "battery", label: t("Battery"), inward: givingKw, figure });
  }
  // A load controller sits at its turbine, wherever that is connected.
  const ballast = has("ballast") && taker("ballast", t("Surplus heater"), status.ballast_kw, turbine?.place !== "parallel" && turbine?.place);
  if (ballast.place) sources.splice(sources.indexOf(turbine), 0, { ...ballast, beside: turbine.place !== "battery" && turbine });
  else if (ballast) others.push(ballast);
  const all = [...sources, ...others];
  return { above: PLACES.flatMap((name) => all.filter(({ place }) => place === name)), below: all.filter(({ place }) => !place) };
}

// The wire leaves the circle straight up or down (`way` is -1 or 1), and goes on along `route`.
// Where it is `open`, the source is not connected, and its power goes no further than its own surplus heater.
function node({ key, kind, inward, trouble, open, x, y }, way, route, peakKw, ...texts) {
  const flowing = known(inward) && Math.abs(inward) >= IDLE_KW;
  const width = flowing ? 2.5 + (4 * Math.abs(inward)) / peakKw : 2;
  const [arrowY, down] = [y + way * (RADIUS + 17), way * Math.sign(inward)];
  return svg(
    "g",
    { class: `node ${kind}${trouble ? " trouble" : flowing ? "" : " idle"}`, "data-key": key },
    open && svg("path", { class: "wire open", d: `M${x} ${JOIN_Y - 8}${route}`, "stroke-width": 2 }),
    svg("path", { class: "wire", d: `M${x} ${y + way * RADIUS}${open ? `V${JOIN_Y - 8}` : route}`, "stroke-width": width.toFixed(1) }),
    flowing && svg("path", { class: "arrow", d: `M${x - 8} ${arrowY - 5 * down}h16l-8 ${12 * down}z` }),
    svg("circle", { cx: x, cy: y, r: RADIUS }),
    svg("path", { class: "icon", d: ICONS[kind], transform: `translate(${x} ${y})` }),
    texts,
  );
}

function captions({ x, label, figure }, figureY, labelY, room) {
  const squeezed = (text, letterWidth) => text.length * letterWidth > room && { textLength: room - 4, lengthAdjust: "spacingAndGlyphs" };
  const word = !/\d/.test(figure);
  return [
    svg("text", { class: word ? "figure word" : "figure", x, y: figureY, ...squeezed(figure, word ? 7.5 : 10) }, figure),
    svg("text", { class: "label", x, y: labelY, ...squeezed(label, /[\u1200-\u137f]/.test(label) ? 10 : 6.6) }, label),
  ];
}

function hubsOf(status, above) {
  const hub = (kind, label, feeding, inward, trouble) =>
    feeding.length && { key: kind, kind, label, inward, trouble, y: MIDDLE_Y, x: (feeding[0].x + feeding[feeding.length - 1].x) / 2 };
  const at = (name) => above.filter(({ place, beside }) => place === name && !beside);
  const switched = above.filter(({ place }) => place === "changeover").reduce((sum, { inward }) => sum + (inward ?? 0), 0);
  const passed = status.inverter_kw || (status.energised && at("inverter-input").length ? status.load_kw : 0);
  const tripped = status.sources.some(({ role, state }) => role === "inverter" && state === "tripped");
  return {
    changeover: hub("changeover", t("Changeover"), at("changeover"), switched),
    inverter: hub("inverter", t("Inverter"), at("battery"), at("inverter-input").length ? Math.abs(passed) : passed, tripped),
  };
}

export function flowCard(status) {
  const { above, below } = partsOf(status);
  const width = Math.max(WIDTH, COLUMN * above.length);
  const spread = (row, y) => row.forEach((part, index) => Object.assign(part, { x: (width * (index + 0.5)) / row.length, y }));
  spread(above, TOP_Y);
  const { changeover, inverter } = hubsOf(status, above);
  const hubs = [changeover, inverter].filter(Boolean);
  const busY = hubs.length ? MIDDLE_Y + 60 : JOIN_Y + 2;
  spread(below, busY + 62);
  const routeOf = ({ place, beside }) => {
    const hub = place === "changeover" ? changeover : place !== "parallel" && inverter;
    if (beside) return `V${JOIN_Y - 8}H${beside.x}`;
    if (!hub) return `V${busY}`;
    return place === "inverter-input" ? `V${MIDDLE_Y}H${hub.x - RADIUS}` : `V${JOIN_Y}H${hub.x}V${MIDDLE_Y - RADIUS}`;
  };
  const peakKw = Math.max(1, ...[...above, ...hubs, ...below].map(({ inward }) => Math.abs(inward ?? 0)));
  const xs = [...above.filter(({ place }) => place === "parallel"), ...hubs, ...below].map(({ x }) => x);
  // Idle wires first, so that one which carries power lies over them.
  const drawn = [...above].sort((a, b) => (Math.abs(a.inward) >= IDLE_KW) - (Math.abs(b.inward) >= IDLE_KW));
  const aside = ({ x, y, label }) => {
    const fits = x + RADIUS + 7 * label.length < width;
    return svg("text", { class: "aside", x: x + (fits ? RADIUS + 5 : 12), y: y + (fits ? 4 : 36) }, label);
  };
  return [
    heading(t("Power now")),
    svg(
      "svg",
      { viewBox: `0 0 ${width} ${busY + 126}` },
      drawn.map((part) => node(part, 1, routeOf(part), peakKw, captions(part, 32, 13, width / above.length))),
      hubs.map((hub) => node(hub, 1, `V${busY}`, peakKw, aside(hub))),
      below.map((part) => node(part, -1, `V${busY}`, peakKw, captions(part, busY + 104, busY + 121, width / below.length))),
      svg("path", { class: status.energised ? "bus" : "bus dead", d: `M${Math.min(...xs) - 14} ${busY}H${Math.max(...xs) + 14}` }),
    ),
    status.alarms.filter(({ kind }) => kind in VALVE).map(({ kind }) => html("p", { class: "valve warning" }, icon(kind), html("span", null, VALVE[kind]()))),
    status.pv_partial && muted(t("≥ means at least: a solar device does not answer.")),
  ];
}
