// A critical alarm that nobody has acknowledged sounds and vibrates, if the reader has asked for that.

import { html } from "./dom.js";
import { icon } from "./icons.js";
import { recall, remember, t } from "./words.js";

const BEEPS_MS = [250, 150, 250, 150, 250];
let audio = null;

const wanted = () => recall("sound") === "on";

// A browser allows sound only after a tap, so the bell shows as off until then.
const armed = () => wanted() && audio !== null;

export function wakeSiren() {
  const Audio = window.AudioContext ?? window.webkitAudioContext;
  if (wanted()) audio ??= Audio ? new Audio() : false;
  if (audio) audio.resume();
}

function ring(beepsMs) {
  navigator.vibrate?.(beepsMs);
  if (!audio) return;
  let atS = audio.currentTime;
  beepsMs.forEach((lengthMs, index) => {
    if (index % 2 === 0) {
      const tone = audio.createOscillator();
      tone.type = "square";
      tone.frequency.value = 880;
      tone.connect(audio.destination);
      tone.start(atS);
      tone.stop(atS + lengthMs / 1000);
    }
    atS += lengthMs / 1000;
  });
}

export function toggleSiren() {
  remember("sound", armed() ? "off" : "on");
  wakeSiren();
  if (armed()) ring([120]);
}

export function soundFor(status) {
  if (armed() && status.alarms.some((alarm) => alarm.severity === "critical" && !alarm.acknowledged)) ring(BEEPS_MS);
}

export const sirenButton = () =>
  html("button", { "data-do": "siren", "aria-pressed": String(armed()), "aria-label": t("Sound for critical alarms") }, icon(armed() ? "bell" : "silent"));
