import * as cards from "./cards.js";
import { chartsCard, planCard } from "./charts.js";
import { ask, recallToken, request, unlocked } from "./commands.js";
import { byId, show } from "./dom.js";
import { flowCard } from "./flow.js";
import { known, span } from "./words.js";

const STATUS_PERIOD_MS = 1000;
const HISTORY_PERIOD_MS = 20000;
const OLD_AFTER_MS = 5000;

let status = null;
let heardMs = Date.now();
let answering = true;
let history = null;
const chart = { hours: 24, chosen: false, pointed: null, problem: "" };

function widthInside(id) {
  const card = byId(id);
  return Math.max(200, card.clientWidth - 2 * parseFloat(getComputedStyle(card).paddingLeft));
}

function drawHeadline() {
  const silentMs = Date.now() - heardMs;
  const old = status ? silentMs > OLD_AFTER_MS : !answering;
  byId("live").classList.toggle("old", old);
  if (old) {
    const figures = status ? ` These figures are ${span(Math.floor(silentMs / 5000) * 5)} old.` : "";
    show(byId("headline"), cards.banner("critical", `The controller does not answer.${figures} Check the Wi-Fi.`));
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
  const { code, body } = await request("api/status", {}, 4000);
  answering = code !== 0;
  const first = !status;
  if (code === 200) [status, heardMs] = [body, Date.now()];
  draw();
  if (first) drawCharts();
}

async function fetchHistory() {
  const { hours } = chart;
  const { code, body } = await request(`api/history?hours=${hours}`);
  if (hours !== chart.hours) return;
  chart.problem = code === 200 ? "" : (body.text ?? "The records could not be fetched.");
  if (code === 200) history = body;
  // A controller that is new has only minutes to show, which would be a speck in 24 hours.
  const older = (index) => known(body.load_kw[index]) || known(body.frequency_hz[index]);
  if (code === 200 && !chart.chosen && !body.unix_s.slice(0, -12).some((_, index) => older(index))) {
    Object.assign(chart, { hours: 1, chosen: true });
    return fetchHistory();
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
  const { ask: what, subject, hours } = target.closest("button")?.dataset ?? {};
  if (what) ask(what, subject, status, fetchStatus);
  if (hours) {
    Object.assign(chart, { hours: Number(hours), chosen: true, pointed: null });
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
repeat(fetchHistory, HISTORY_PERIOD_MS);
