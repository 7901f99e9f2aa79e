// Every command but an acknowledgement is explained and confirmed before it is sent.

import { byId, html } from "./dom.js";

const TOKEN_KEY = "mebrat-token";
const TOAST_MS = 6000;
const ASKS = {
  automatic: ["Go back to automatic?", "Mebrat takes control, and every override ends.", "Go automatic"],
  monitor: [
    "Only watch the plant?",
    "Mebrat stops controlling it. Feeders are no longer shed, and the genset is no longer started or stopped.",
    "Watch only",
  ],
  stop: [
    "Stop the whole plant?",
    "Every feeder goes off, the critical ones too, until you reset. This does not make the lines safe to touch.",
    "Stop the plant",
    "danger",
  ],
  reset: [
    "Reset?",
    "This clears a stop, trips and lock-outs. Machines may start and lines may go live: check that everyone is clear.",
    "Reset",
  ],
  "hold-black-start": [
    "Hold the black start?",
    "After a blackout, no source is started and no more feeders are switched on until you resume.",
    "Hold",
  ],
  "resume-black-start": ["Resume the black start?", "Machines may start and lines may go live: check that everyone is clear.", "Resume"],
};

let token = "";
let toastTimer;

function keepToken(value) {
  token = value;
  try {
    if (value) localStorage.setItem(TOKEN_KEY, value);
    else localStorage.removeItem(TOKEN_KEY);
  } catch {
    // A browser that stores nothing asks again on the next visit.
  }
}

export function recallToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (given) {
    keepToken(given);
    history.replaceState(null, "", location.pathname);
    return;
  }
  try {
    token = localStorage.getItem(TOKEN_KEY) ?? token;
  } catch {
    // As above.
  }
}

export const unlocked = () => Boolean(token);

function toast(text) {
  Object.assign(byId("toast"), { textContent: text, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

export async function request(path, options = {}, timeoutMs = 8000) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), timeoutMs);
  try {
    const reply = await fetch(path, { ...options, signal: abort.signal });
    return { code: reply.status, body: await reply.json() };
  } catch {
    return { code: 0, body: {} };
  } finally {
    clearTimeout(timer);
  }
}

// Gives what went wrong, or "".
async function send(command) {
  const offered = token || byId("token").value.trim();
  if (!/^[ -~]+$/.test(offered)) {
    keepToken("");
    return offered ? "That is not the token. Check the keyboard's language." : "Type the token first.";
  }
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${offered}` };
  const { code, body } = await request("api/commands", { method: "POST", headers, body: JSON.stringify(command) });
  if (code === 401) keepToken("");
  if (code === 200 || code === 400) keepToken(offered);
  if (code !== 200) return body.text ?? "The controller did not answer. Look at the log before you try again.";
  toast(body.text);
  return "";
}

function open({ title, text, choices }, done, problem = "") {
  const dialog = byId("ask");
  const showProblem = (words) => {
    byId("ask-problem").textContent = words;
    byId("ask-token").hidden = unlocked();
  };
  const buttons = choices.map(({ label, command, timed, style }) => {
    const button = html("button", { class: style }, label);
    button.onclick = async () => {
      buttons.forEach((each) => (each.disabled = true));
      const failure = await send(timed ? { ...command, duration_s: Number(byId("duration").value) } : command);
      buttons.forEach((each) => (each.disabled = false));
      if (failure && dialog.open) showProblem(failure);
      else if (failure) toast(failure);
      else dialog.close();
      done();
    };
    return button;
  });
  const cancel = html("button", { class: "plain", autofocus: "" }, "Cancel");
  cancel.onclick = () => dialog.close();
  byId("ask-title").textContent = title;
  byId("ask-text").textContent = text;
  byId("ask-duration").hidden = !choices.some(({ timed }) => timed);
  byId("duration").value = "3600";
  byId("token").value = "";
  byId("show-token").onchange = ({ target }) => (byId("token").type = target.checked ? "text" : "password");
  byId("ask-choices").textContent = "";
  byId("ask-choices").append(...buttons, cancel);
  showProblem(problem);
  if (!dialog.open) dialog.showModal();
}

function override(title, text, subject, [onLabel, on], [offLabel, off], release) {
  const choices = [
    { label: onLabel, command: { action: on, ...subject }, timed: true, style: "primary" },
    { label: offLabel, command: { action: off, ...subject }, timed: true, style: "danger" },
    release && { label: "Back to automatic", command: { action: release, ...subject } },
  ];
  return { title, text: `${text} When the time is up, Mebrat decides again.`, choices: choices.filter(Boolean) };
}

function question(what, subject, status) {
  if (what === "feeder") {
    const feeder = status.feeders.find(({ name }) => name === subject);
    const text = `${feeder.critical ? "This is a critical feeder. " : ""}Switching off here does not make the line safe to touch.`;
    const release = feeder.override_s !== null && "feeder-auto";
    return override(feeder.label, text, { feeder: subject }, ["Switch on", "feeder-on"], ["Switch off", "feeder-off"], release);
  }
  if (what === "genset") {
    const release = status.genset_override_s !== null && "genset-auto";
    return override("Genset", "Check that nobody is working on it.", {}, ["Run it", "genset-start"], ["Keep it stopped", "genset-stop"], release);
  }
  if (what === "acknowledge") {
    const choices = [{ label: "Acknowledge", command: { action: what, alarm: subject }, style: "primary" }];
    return { title: "Acknowledge the alarm?", text: "This tells others that you have seen it.", choices };
  }
  const [title, text, label, style = "primary"] = ASKS[what];
  return { title, text, choices: [{ label, command: { action: what }, style }] };
}

export async function ask(what, subject, status, done) {
  if (what === "lock") {
    keepToken("");
    toast("This browser will ask for the token again.");
    return done();
  }
  const asked = question(what, subject, status);
  if (what !== "acknowledge" || !unlocked()) return open(asked, done);
  const failure = await send(asked.choices[0].command);
  if (failure) open(asked, done, failure);
  done();
}
