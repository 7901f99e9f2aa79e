import * as cards from "./cards.js";
import { RANGES, chartsCard, planCard } from "./charts.js";
import { ask, recallToken, request, unlocked } from "./commands.js";
import { byId, show } from "./dom.js";
import { flowCard } from "./flow.js";
import { known, span } from "./words.js";

const STATUS_PERIOD_MS = 1000;
const OLD_AFTER_MS = 5000;

let status = null;
let heardMs = Date.now();
// Why the latest request for the status failed: null if it did not, and empty if nothing answered.
let refusal = null;
let history = null;
const chart = { range: "day", chosen: false, pointed: null, problem: "", dueMs: 0 };

function widthInside(id) {
  const card = byId(id);
  return Math.max(200, card.clientWidth - 2 * parseFloat(getComputedStyle(card).paddingLeft));
}

function drawHeadline() {
  const silentMs = Date.now() - heardMs;
  const old = status ? silentMs > OLD_AFTER_MS : refusal !== null;
  byId("live").classList.toggle("old", old);
  if (old) {
    const figures = status ? ` These figures are ${span(Math.floor(silentMs / 5000) * 5)} old.` : "";
    const words = refusal ? refusal + figures : `The controller does not answer.${figures} Check the Wi-Fi.`;
    show(byId("headline"), cards.banner("critical", words));
  } else if (status) {
    show(byId("headline"), cards.banner(status.level, status.headline));
  }
}

function drawCharts() {
  if (status) show(byId("charts"), chartsCard(status, history, chart, widthInside("charts")));
}

function draw() {
  drawHeadline();
  if (!status) return;
  const fresh = status.alarms.filter((alarm) => !alarm.acknowledged).length;
  document.title = `${fresh ? `(${fresh}) ` : ""}${status.site.name} · Mebrat`;
  byId("live").hidden = false;
  const contents = {
    title: cards.title(status),
    alarms: cards.alarmCards(status),
    "black-start": cards.blackStartCard(status),
    flow: flowCard(status),
    frequency: cards.frequencyCard(status),
    battery: cards.batteryCard(status),
    feeders: cards.feedersCard(status),
    reasons: cards.reasonsCard(status),
    controls: cards.controlsCard(status, unlocked()),
    events: cards.eventsCard(status),
    ended: cards.endedCard(status),
    devices: cards.devicesCard(status),
  };
  for (const [id, content] of Object.entries(contents)) show(byId(id), content);
  show(byId("plan"), planCard(status, widthInside("charts")));
}

async function fetchStatus() {
  const { code, body } = await request("api/status", {}, 8000);
  refusal = code === 200 ? null : (body.text ?? "");
  const first = !status;
  if (code === 200) [status, heardMs] = [body, Date.now()];
  draw();
  if (first) drawCharts();
}

async function fetchHistory() {
  const { range } = chart;
  const { code, body } = await request(RANGES[range].path);
  if (range !== chart.range) return;
  chart.dueMs = performance.now() + (code === 200 ? RANGES[range].refreshMs : OLD_AFTER_MS);
  chart.problem = code === 200 ? "" : (body.text ?? "The records could not be fetched.");
  // What was fetched before may stay through a failure, but not under another range's title.
  if (code === 200) history = { ...body, range };
  else if (history?.range !== range) history = null;
  // A controller that is new has only minutes to show, which would be a speck in 24 hours.
  if (code === 200 && !chart.chosen) {
    const first = body.unix_s.findIndex((_, index) => known(body.load_kw[index]) || known(body.frequency_hz[index]));
    const recordedS = first < 0 ? 0 : (body.unix_s.length - first) * body.step_s;
    Object.assign(chart, { range: recordedS <= 900 ? "live" : recordedS <= 3600 ? "hour" : "day", chosen: true });
    if (chart.range !== range) return fetchHistory();
  }
  drawCharts();
}

// A page that is out of sight asks for nothing, which spares the phone and the controller.
async function repeat(work, periodMs) {
  try {
    if (!document.hidden) await work();
  } finally {
    setTimeout(() => repeat(work, periodMs), periodMs);
  }
}

document.addEventListener("click", ({ target }) => {
  const { ask: what, subject, range } = target.closest("button")?.dataset ?? {};
  if (what) ask(what, subject, status, fetchStatus);
  if (range) {
    Object.assign(chart, { range, chosen: true, pointed: null });
    fetchHistory();
  }
});

function point({ target, clientX, type, pointerType }) {
  const picture = type === "pointerleave" ? null : target.closest("svg");
  if (!picture && (pointerType === "touch" || chart.pointed === null)) return;
  chart.pointed = null;
  if (picture) {
    const { left, right } = picture.dataset;
    chart.pointed = Math.min(1, Math.max(0, (clientX - picture.getBoundingClientRect().left - left) / (right - left)));
  }
  drawCharts();
}

for (const type of ["pointerdown", "pointermove", "pointerleave"]) byId("charts").addEventListener(type, point);
addEventListener("resize", () => (draw(), drawCharts()));
addEventListener("hashchange", recallToken);
document.addEventListener("visibilitychange", () => document.hidden || fetchStatus().then(fetchHistory));
recallToken();
setInterval(drawHeadline, 1000);
repeat(fetchStatus, STATUS_PERIOD_MS);
repeat(() => performance.now() >= chart.dueMs && fetchHistory(), STATUS_PERIOD_MS);
