// Every command but an acknowledgement is explained and confirmed before it is sent.
//
// To add one, put a function in QUESTIONS, and give a card a button() with its name. The function gets the
// button's subject and the status, and returns:
//   title, text   what is asked. Make them with safety(), so that the English stands beside them
//   fields        what to fill in, each { name, label } and the attributes of an <input>. They join the command
//   choices       each { label, command, style }, with `timed` if it takes duration_s, and `path` if it is no order.
//                 With `stays`, the reply stays until it is closed, since it may say that Mebrat cannot act

import { byId, html, show } from "./dom.js";
import { request } from "./link.js";
import { labelOf, lockable } from "./locks.js";
import { recall, remember, safety, t, told } from "./words.js";

const TOAST_MS = 6000;

const confirmed = (action, title, text, label, style = "primary") => ({ title, text, choices: [{ label, command: { action }, style }] });

function override(title, text, subject, [onLabel, on], [offLabel, off], release) {
  const choices = [
    { label: onLabel, command: { action: on, ...subject }, timed: true, style: "primary" },
    { label: offLabel, command: { action: off, ...subject }, timed: true, style: "danger" },
    release && { label: safety("Back to automatic"), command: { action: release, ...subject } },
  ];
  return { title, text: [text, " ", t("When the time is up, Mebrat decides again.")], choices: choices.filter(Boolean) };
}

export const QUESTIONS = {
  automatic: () =>
    confirmed("automatic", safety("Go back to automatic?"), safety("Mebrat takes control, and every override ends."), safety("Go automatic")),
  monitor: () =>
    confirmed(
      "monitor",
      safety("Only watch the plant?"),
      safety("Mebrat stops controlling it. It no longer switches feeders, and no longer starts or stops the genset."),
      safety("Watch only"),
    ),
  stop: () =>
    confirmed(
      "stop",
      safety("Stop the whole plant?"),
      safety("Every feeder goes off, the critical ones too, until you reset. This does not make the lines safe to touch."),
      safety("Stop the plant"),
      "danger",
    ),
  reset: () =>
    confirmed(
      "reset",
      safety("Reset?"),
      safety("This clears a stop, trips and lock-outs. Machines may start and lines may become live: check that everyone is at a safe distance."),
      safety("Reset"),
    ),
  "hold-black-start": () =>
    confirmed(
      "hold-black-start",
      safety("Hold the restart?"),
      safety("After a blackout, no source is started and no more feeders are switched on until you resume."),
      safety("Hold"),
    ),
  "resume-black-start": () =>
    confirmed(
      "resume-black-start",
      safety("Resume the restart?"),
      safety("Machines may start and lines may become live: check that everyone is at a safe distance."),
      safety("Resume"),
    ),
  feeder(subject, status) {
    const feeder = status.feeders.find(({ name }) => name === subject);
    const text = [feeder.critical && [safety("This is a critical feeder."), " "], safety("Switching off here does not make the line safe to touch.")];
    const release = feeder.override_s !== null && "feeder-auto";
    return override(feeder.label, text, { feeder: subject }, [safety("Switch on"), "feeder-on"], [safety("Switch off"), "feeder-off"], release);
  },
  genset(_, status) {
    const release = status.genset_override_s !== null && "genset-auto";
    const text = safety("Check that nobody is working on it.");
    return override(t("Genset"), text, {}, [safety("Run it"), "genset-start"], [safety("Keep it stopped"), "genset-stop"], release);
  },
  "work-lock": (_, status) => ({
    title: safety("Lock for work"),
    text: safety("It goes off at once, and stays off until you lift the lock. This does not make it safe to touch: lock its isolator too."),
    fields: [
      { name: "name", label: t("Your name"), required: "", maxlength: 40 },
      { name: "note", label: t("What is the work?"), maxlength: 200 },
    ],
    choices: lockable(status).map((what) => ({ label: labelOf(status, what), command: { action: "lock", ...what }, style: "danger", stays: true })),
  }),
  unlock(subject, status) {
    const lock = JSON.parse(subject);
    const text = [safety("Lift only your own lock."), " ", safety("Machines may start and lines may become live: check that everyone is at a safe distance.")];
    return { title: `${labelOf(status, lock)} · ${lock.name}`, text, choices: [{ label: safety("Lift the lock"), command: { action: "unlock", ...lock }, style: "primary" }] };
  },
  "hold-restart": (source) => ({
    title: safety("Hold the restart?"),
    text: safety("Mebrat does not start it until you press Reset."),
    choices: [{ label: safety("Hold"), command: { action: "hold-restart", source }, style: "danger", stays: true }],
  }),
  "release-feeder": (feeder, status) => ({
    title: labelOf(status, { feeder }),
    text: safety("Machines may start and lines may become live: check that everyone is at a safe distance."),
    choices: [{ label: safety("Release"), command: { action: "release-feeder", feeder }, style: "primary" }],
  }),
  acknowledge: (alarm) => ({
    title: t("Acknowledge the alarm?"),
    text: t("This tells others that you have seen it."),
    choices: [{ label: t("Acknowledge"), command: { action: "acknowledge", alarm }, style: "primary" }],
  }),
};

let toastTimer;

export const unlocked = () => Boolean(recall("token"));

export function takeTokenFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!given) return;
  remember("token", given);
  history.replaceState(null, "", location.pathname + location.search);
}

function toast(words) {
  show(byId("toast"), words);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => (byId("toast").hidden = true), TOAST_MS);
}

// Gives what went wrong, or null.
async function send(command, path = "api/commands", tell = toast) {
  const offered = recall("token") || byId("token").value.trim();
  if (!/^[ -~]+$/.test(offered)) {
    remember("token", "");
    return offered ? t("That is not the token. Check the keyboard's language.") : t("Type the token first.");
  }
  const headers = { "Content-Type": "application/json", Authorization: `Bearer ${offered}` };
  const { code, body } = await request(path, { method: "POST", headers, body: JSON.stringify(command) });
  if (code === 401) remember("token", "");
  if (code === 200 || code === 400 || body.acted) remember("token", offered);
  if (!body.text) return safety("The controller did not answer. Look at the log before you try again.");
  if (code !== 200) return told(body, "text");
  tell(told(body, "text"));
  return null;
}

function filledIn() {
  const given = [...byId("ask-fields").elements].filter(({ value }) => value !== "");
  return Object.fromEntries(given.map(({ name, type, value }) => [name, type === "number" ? Number(value) : value]));
}

function open({ title, text, fields = [], choices }, done, problem = null) {
  const [dialog, form] = [byId("ask"), byId("ask-fields")];
  // What went wrong stays until the dialog is closed by hand.
  const showProblem = (words) => {
    show(byId("ask-problem"), words);
    byId("ask-token").hidden = unlocked();
    if (!dialog.open) dialog.showModal();
  };
  const buttons = choices.map(({ label, command, path, timed, style, stays }) => {
    const button = html("button", { class: style }, label);
    button.onclick = async () => {
      if (!form.reportValidity()) return;
      buttons.forEach((each) => (each.disabled = true));
      const tell = stays ? (words) => open({ title, text: words, choices: [] }, done) : toast;
      const failure = await send({ ...command, ...filledIn(), ...(timed && { duration_s: Number(byId("duration").value) }) }, path, tell);
      buttons.forEach((each) => (each.disabled = false));
      if (failure) showProblem(failure);
      else if (!stays) dialog.close();
      done(path);
    };
    return button;
  });
  const cancel = html("button", { class: "plain", autofocus: "" }, choices.length ? t("Cancel") : t("Close"));
  cancel.onclick = () => dialog.close();
  show(byId("ask-title"), title);
  show(byId("ask-text"), text);
  form.textContent = byId("ask-choices").textContent = byId("token").value = "";
  form.append(...fields.map(({ label, ...input }) => html("label", null, label, html("input", input))));
  form.onsubmit = (event) => event.preventDefault();
  byId("ask-duration").hidden = !choices.some(({ timed }) => timed);
  byId("duration").value = "3600";
  byId("show-token").onchange = ({ target }) => (byId("token").type = target.checked ? "text" : "password");
  byId("ask-choices").append(...buttons, cancel);
  showProblem(problem);
}

export async function ask(what, subject, status, done) {
  if (what === "lock") {
    remember("token", "");
    toast(t("This browser will ask for the token again."));
    return done();
  }
  const asked = QUESTIONS[what](subject, status);
  if (what !== "acknowledge" || !unlocked()) return open(asked, done);
  const failure = await send(asked.choices[0].command);
  if (failure) open(asked, done, failure);
  done();
}
