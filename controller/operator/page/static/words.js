// Times are the village's, whatever zone the phone is set to: "local" seconds count from its own midnight.

const DAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];

export const known = (value) => value !== null && value !== undefined;

export function amount(value, unit, digits = Math.abs(value) >= 100 ? 0 : 1) {
  return known(value) ? `${(Number(value.toFixed(digits)) + 0).toFixed(digits)}\u00a0${unit}` : "unknown";
}

export const clock = (localS) => new Date(localS * 1000).toISOString().slice(11, 16);

export function day(localS) {
  const date = new Date(localS * 1000);
  return `${DAYS[date.getUTCDay()]} ${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}`;
}

// Not by the time zone: the demo's calendar runs apart from the computer's.
export const toLocal = (status, unixS) => unixS + Math.round(status.local_s - status.unix_s);

export function moment(status, unixS) {
  const localS = toLocal(status, unixS);
  return day(localS) === day(toLocal(status, status.unix_s)) ? clock(localS) : `${day(localS).slice(4)} ${clock(localS)}`;
}

export function span(seconds) {
  if (Math.round(seconds) < 60) return `${Math.max(0, Math.round(seconds))}\u00a0s`;
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)}\u00a0days`;
  return [hours && `${hours}\u00a0h`, minutes % 60 && `${minutes % 60}\u00a0min`].filter(Boolean).join(" ");
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1).replace(/-/g, " ");

export const SOURCES = { hydro: "Hydro", pv: "Solar", wind: "Wind", genset: "Genset" };

export const sourcesOf = (status) => Object.keys(SOURCES).filter((name) => status.site.equipment.includes(name));

export const MODES = { automatic: "Automatic", manual: "Manual override", monitor: "Watching only", stopped: "Stopped" };
