// What is asked for and when, and where each card goes.

import { DAY_S, isoDay, midnightOf, recordedAt } from "./calendar.js";
import * as cards from "./cards.js";
import { RANGES, chartsCard, planCard } from "./charts.js";
import { ask, takeTokenFromAddress, unlocked } from "./commands.js";
import { byId, heading, html, show } from "./dom.js";
import { flowCard } from "./flow.js";
import { icon } from "./icons.js";
import { askForStatus, lookUp } from "./link.js";
import { haltsCard, locksCard } from "./locks.js";
import { logbookCard } from "./logbook.js";
import { devicesCard, endedCard, eventList, reportsCard } from "./records.js";
import { sirenButton, soundFor, toggleSiren, wakeSiren } from "./siren.js";
import { beside, known, language, recall, remember, safety, span, t, told } from "./words.js";

// Most of the page's bytes are the headers of this one request.
const STATUS_PERIOD_MS = 3000;
const OLD_AFTER_MS = 10000;
const LIVE_S = 600;
const REFRESH_S = { logbook: 900, readings: 60, failed: 30 };
const UNCHECKED = "Model translation: no native speaker has checked it.";

let status = null;
let heardMs = Date.now();
// Why the latest request for the status failed: null if it did not, and empty if nothing answered.
let refusal = null;
let live = null;
let logbook = {};
let found = null;
const charts = { range: "day", chosen: false, picked: "", history: null, pointed: null, problem: "" };
const readings = { device: "", readings: [], readUnixS: null, point: "", picked: "", series: null };
const reports = { picked: "" };
const dueMs = { charts: 0, logbook: 0, readings: 0 };

const today = () => isoDay(recordedAt(status, status.unix_s));
const due = (name, inS) => (dueMs[name] = Date.now() + 1000 * inS);
const problemOf = ({ code, body }) => (code === 200 ? "" : (body.text ?? t("The records could not be fetched.")));

function widthInside(id) {
  const card = byId(id);
  return Math.max(200, card.clientWidth - 2 * parseFloat(getComputedStyle(card).paddingLeft));
}

function settingsCard() {
  const chooser = (name, label, usual) =>
    html("label", null, label, html("select", { name }, [["", usual], ["ethiopian", t("Ethiopian")]].map(([value, text]) =>
      html("option", { value, selected: recall(name) === value && "" }, text))));
  return [heading(t("Date and time")), chooser("calendar", t("Calendar"), t("Gregorian")), chooser("clock", t("Clock"), t("24 hours"))];
}

// By the id of its place in index.html.
const CARDS = {
  title: () => cards.title(status),
  siren: sirenButton,
  battery: () => cards.batteryCard(status),
  todo: () => cards.todoCard(status),
  alarms: () => cards.alarmCards(status),
  halts: () => haltsCard(status),
  locks: () => locksCard(status),
  "black-start": () => cards.blackStartCard(status),
  flow: () => flowCard(status),
  frequency: () => cards.frequencyCard(status, live),
  feeders: () => cards.feedersCard(status),
  reasons: () => cards.reasonsCard(status),
  controls: () => cards.controlsCard(status, unlocked()),
  plan: () => planCard(status, widthInside("charts")),
  "event-list": () => eventList(status, found),
  ended: () => endedCard(status),
  logbook: () => logbookCard(status, logbook),
  devices: () => devicesCard(status, readings, widthInside("devices")),
  reports: () => reportsCard(status, reports.picked || today()),
  settings: settingsCard,
};

function drawHeadline() {
  const silentMs = Date.now() - heardMs;
  const old = status ? silentMs > OLD_AFTER_MS : refusal !== null;
  byId("live").classList.toggle("old", old);
  if (old) {
    const figures = status && [" ", t("These figures are {span} old.", { span: span(Math.floor(silentMs / 5000) * 5) })];
    const words = refusal ? [refusal, figures] : [safety("The controller does not answer."), figures, " ", t("Check the Wi-Fi.")];
    show(byId("headline"), cards.banner("critical", null, words));
  } else if (status) {
    show(byId("headline"), cards.banner(status.level, status.stalled ? null : status.energised, told(status, "headline")));
  }
}

function drawCharts() {
  const history = charts.range === "live" ? live : charts.history;
  show(byId("charts"), chartsCard(status, history, { ...charts, picked: charts.picked || today() }, widthInside("charts")));
}

function draw() {
  drawHeadline();
  if (!status) return;
  const fresh = status.alarms.filter((alarm) => !alarm.acknowledged).length;
  document.title = `${fresh ? `(${fresh}) ` : ""}${status.site.name} · Mebrat`;
  byId("live").hidden = false;
  for (const [id, card] of Object.entries(CARDS)) show(byId(id), card());
  drawCharts();
}

// The live chart is fetched after a gap, and otherwise carried on from each status, which costs nothing.
async function extendLive() {
  const gapS = live ? status.unix_s - live.unix_s[live.unix_s.length - 1] : Infinity;
  if (Math.abs(gapS) > OLD_AFTER_MS / 1000) {
    const { code, body } = await lookUp("api/recent");
    live = code === 200 ? body : null;
  } else if (gapS > 0) {
    const first = Math.max(0, live.unix_s.findIndex((atS) => atS >= status.unix_s - LIVE_S));
    for (const [name, column] of Object.entries(live)) {
      if (Array.isArray(column)) live[name] = [...column.slice(first), status[name.replace(/_m(in|ax)_/, "_")] ?? null];
    }
  }
}

async function fetchStatus() {
  const answer = await askForStatus();
  refusal = answer.refusal ?? null;
  if (answer.status) [status, heardMs] = [answer.status, Date.now()];
  draw();
}

async function fetchCharts() {
  const { range, picked } = charts;
  const { hours, span: dated, refreshS } = RANGES[range];
  due("charts", refreshS);
  if (range === "live") return;
  const answer = await lookUp("api/history", dated ? { span: dated, date: picked || "today" } : { hours });
  if (range !== charts.range || picked !== charts.picked) return;
  charts.problem = problemOf(answer);
  if (charts.problem) due("charts", REFRESH_S.failed);
  else charts.history = answer.body;
  // A controller that is new has only minutes to show, which would be a speck in 24 hours.
  if (!charts.problem && !charts.chosen) {
    const { unix_s: times, load_kw: loads, frequency_hz: frequencies, step_s: stepS } = answer.body;
    const first = times.findIndex((_, index) => known(loads[index]) || known(frequencies[index]));
    const recordedS = first < 0 ? 0 : (times.length - first) * stepS;
    if (recordedS <= 3600) return ACTIONS.range(recordedS <= 900 ? "live" : "hour");
    charts.chosen = true;
  }
  draw();
}

async function fetchLogbook() {
  due("logbook", REFRESH_S.logbook);
  const answer = await lookUp("api/logbook");
  logbook = problemOf(answer) ? { ...logbook, problem: problemOf(answer) } : answer.body;
  if (logbook.problem) due("logbook", REFRESH_S.failed);
  draw();
}

async function fetchReadings() {
  const { device } = readings;
  due("readings", device ? REFRESH_S.readings : Infinity);
  const { body } = device ? await lookUp("api/readings", { device }) : {};
  if (body?.name === readings.device) Object.assign(readings, { readings: body.readings, readUnixS: status.unix_s });
  draw();
}

async function fetchSeries() {
  const { device, point, picked } = Object.assign(readings, { series: null });
  draw();
  const { code, body } = await lookUp("api/readings", { device, point, date: picked });
  if (code === 200 && [device, point, picked].join() === [readings.device, readings.point, readings.picked].join()) readings.series = body;
  draw();
}

const eventFilter = () => Object.fromEntries([...new FormData(byId("event-filter"))].filter(([, value]) => value));

// With `earlier`, it adds the events that came before those.
async function search(earlier) {
  const filter = earlier?.filter ?? eventFilter();
  const answer = await lookUp("api/events", { ...filter, ...(earlier?.before && { before: earlier.before }) });
  const events = [...(earlier?.events ?? []), ...(answer.body.events ?? [])];
  found = { filter, events, problem: problemOf(answer), before: problemOf(answer) ? earlier?.before : answer.body.before };
  draw();
}

const PICKERS = {
  charts: (picked) => ACTIONS.range(charts.range, picked),
  readings: (picked) => Object.assign(readings, { picked }) && fetchSeries(),
  reports: (picked) => Object.assign(reports, { picked }),
};

// By a button's `data-do`. Each gets its `data-subject`.
const ACTIONS = {
  siren: toggleSiren,
  older: () => search(found ?? { filter: {}, events: status.events, before: status.events[status.events.length - 1]?.unix_s }),
  range(range, picked = charts.picked) {
    Object.assign(charts, { range, picked, chosen: true, history: null, pointed: null, problem: "" });
    draw();
    return fetchCharts();
  },
  step(subject) {
    const [name, way] = subject.split(" ");
    const day = new Date(1000 * midnightOf({ charts, readings, reports }[name].picked || today()));
    const months = name === "charts" && { month: 1, year: 12 }[charts.range];
    if (months) day.setUTCMonth(day.getUTCMonth() + way * months, 1);
    else day.setTime(day.getTime() + 1000 * DAY_S * way * (name === "charts" && charts.range === "week" ? 7 : 1));
    PICKERS[name]([isoDay(day / 1000), today()].sort()[0]);
  },
  device(device) {
    Object.assign(readings, { device: device === readings.device ? "" : device, readings: [], readUnixS: null, point: "" });
    fetchReadings();
  },
  point: (point) => Object.assign(readings, { point, picked: readings.picked || today() }) && fetchSeries(),
};

// A page that is out of sight asks for nothing.
async function refresh() {
  if (document.hidden) return;
  await fetchStatus();
  if (refusal !== null || document.hidden) return;
  soundFor(status);
  for (const [name, fetchIt] of Object.entries({ charts: fetchCharts, logbook: fetchLogbook, readings: fetchReadings })) {
    if (Date.now() >= dueMs[name]) fetchIt();
  }
  await extendLive();
  draw();
}

const keepRefreshing = () => refresh().finally(() => setTimeout(keepRefreshing, STATUS_PERIOD_MS));

function point({ target, clientX, type, pointerType }) {
  const picture = type === "pointerleave" ? null : target.closest("svg");
  if (!picture && (pointerType === "touch" || charts.pointed === null)) return;
  charts.pointed = null;
  if (picture) {
    const { left, right } = picture.dataset;
    charts.pointed = Math.min(1, Math.max(0, (clientX - picture.getBoundingClientRect().left - left) / (right - left)));
  }
  drawCharts();
}

function listen() {
  document.addEventListener("click", ({ target }) => {
    const { ask: what, do: action, subject } = target.closest("button")?.dataset ?? {};
    if (action !== "siren") wakeSiren();
    if (what) ask(what, subject, status, (path) => (path ? fetchLogbook() : null, fetchStatus()));
    if (action) ACTIONS[action](subject);
    draw();
  });
  document.addEventListener("change", ({ target: { id, name, value } }) => {
    if (id === "language") {
      remember("language", value);
      location.assign(`?lang=${value}`);
    } else if (["calendar", "clock"].includes(name)) remember(name, value);
    // A year is typed one digit at a time.
    else if (name in PICKERS && value >= "1970" && value.length === 10) PICKERS[name](value);
    draw();
  });
  const filter = byId("event-filter");
  const linkTable = (query) => (byId("events-csv").search = new URLSearchParams({ ...query, lang: language }));
  filter.oninput = () => linkTable(eventFilter());
  filter.onsubmit = (event) => (event.preventDefault(), search());
  filter.onreset = () => ((found = null), linkTable({}), draw());
  linkTable({});
  for (const type of ["pointerdown", "pointermove", "pointerleave"]) byId("charts").addEventListener(type, point);
  addEventListener("resize", draw);
  addEventListener("hashchange", takeTokenFromAddress);
  document.addEventListener("visibilitychange", refresh);
}

function start() {
  const places = [
    ["headline", "lit", t("Now")],
    ["feeders", "load", t("Feeders")],
    ["controls", "switch", t("Commands")],
    ["charts", "chart", t("Charts")],
    ["events", "list", t("Log")],
    ["logbook", "book", t("Logbook")],
  ];
  show(byId("jump"), places.map(([id, picture, label]) => html("a", { href: `#${id}` }, icon(picture), label)));
  show(byId("unchecked"), language !== "en" && beside(t(UNCHECKED), UNCHECKED));
  byId("language").value = language;
  listen();
  setInterval(drawHeadline, 1000);
  keepRefreshing();
}

takeTokenFromAddress();
const preferred = recall("language");
if (preferred && preferred !== language && !new URLSearchParams(location.search).has("lang")) location.replace(`?lang=${preferred}`);
else start();
