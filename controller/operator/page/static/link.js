// Asking the controller. Of the live state, only what has changed is sent (see page/changes.py).

import { language } from "./words.js";

export async function request(path, { held = "", timeoutMs = 8000, headers, ...options } = {}) {
  const abort = new AbortController();
  const timer = setTimeout(() => abort.abort(), timeoutMs);
  try {
    const own = { "Mebrat-Page": `${language} ${held}`.trim(), ...headers };
    const reply = await fetch(path, { ...options, headers: own, signal: abort.signal });
    return { code: reply.status, body: await reply.json() };
  } catch {
    return { code: 0, body: {} };
  } finally {
    clearTimeout(timer);
  }
}

// For what is read from the store. A year takes a Pi a while.
export const lookUp = (path, query = {}) => request(`${path}?${new URLSearchParams(query)}`, { timeoutMs: 90000 });

export function changed(old, change) {
  if (Array.isArray(change)) return change[0];
  const { "<": newAtHead = 0, "#": length, ...parts } = change;
  const fresh = Array.isArray(old) ? [...Array(newAtHead), ...old] : { ...old };
  for (const [key, part] of Object.entries(Array.isArray(old) ? parts : change)) {
    if (Array.isArray(part) && !part.length) delete fresh[key];
    else fresh[key] = changed(fresh[key], part);
  }
  return Array.isArray(old) ? fresh.slice(0, length) : fresh;
}

let copy = { tag: "", state: null };
let queue = Promise.resolve();

// One at a time, so that an older answer never lands on a newer one.
export function askForStatus() {
  queue = queue.catch(() => {}).then(async () => {
    const { code, body } = await request("api/status", { held: copy.tag });
    if (code !== 200) return { refusal: body.text ?? "" };
    copy = { tag: body.tag, state: changed(copy.state, body.change) };
    return { status: copy.state };
  });
  return queue;
}
