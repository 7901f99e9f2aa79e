// Dates and times. They are the village's, whatever zone the phone is set to: "local" seconds count from its midnight.

import { recall, t } from "./words.js";

export const DAY_S = 86400;
const DAYS = t("Sun Mon Tue Wed Thu Fri Sat").split(" ");
const MONTHS = t("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec").split(" ");
const ETHIOPIAN_MONTHS = t("Meskerem Tikimt Hidar Tahsas Tir Yekatit Megabit Miyazya Ginbot Sene Hamle Nehase Pagume").split(" ");
// From the first day of the Ethiopian year 0 to 1 January 1970.
const ERA_DAYS = 716732;

export const ethiopianCalendar = () => recall("calendar") === "ethiopian";
export const ethiopianClock = () => recall("clock") === "ethiopian";

// Twelve months of 30 days, and Pagume of 5, or of 6 in the year before each fourth.
export function ethiopianDate(localS) {
  const days = Math.floor(localS / DAY_S) + ERA_DAYS;
  const inCycle = days % 1461;
  const years = Math.min(3, Math.floor(inCycle / 365));
  const inYear = inCycle - 365 * years;
  return { year: 4 * Math.floor(days / 1461) + years, month: Math.floor(inYear / 30) + 1, day: (inYear % 30) + 1 };
}

// The hours count from 06:00 and from 18:00, so a time always names its part of the day.
export function ethiopianTime(hour, minutes) {
  const time = `${(hour + 6) % 12 || 12}:${minutes}`;
  if (hour < 6) return t("{time} night", { time });
  if (hour < 12) return t("{time} morning", { time });
  return hour < 18 ? t("{time} afternoon", { time }) : t("{time} evening", { time });
}

// Every time of day in a text, by the clock that the reader has chosen.
export const clocked = (text) =>
  ethiopianClock() ? text.replace(/\b([01]\d|2[0-3]):(\d\d)\b/g, (_, hour, minutes) => ethiopianTime(Number(hour), minutes)) : text;

const stamp = (localS) => new Date(localS * 1000).toISOString();

export const clock = (localS) => clocked(stamp(localS).slice(11, 16));

export const isoDay = (localS) => stamp(localS).slice(0, 10);

export const midnightOf = (iso) => Date.parse(`${iso}T00:00Z`) / 1000;

export function date(localS, withYear = false) {
  const utc = new Date(localS * 1000);
  const { year, month, day } = ethiopianDate(localS);
  if (!ethiopianCalendar()) return `${utc.getUTCDate()} ${MONTHS[utc.getUTCMonth()]}${withYear ? ` ${utc.getUTCFullYear()}` : ""}`;
  return `${day} ${ETHIOPIAN_MONTHS[month - 1]}${withYear ? ` ${t("{year} E.C.", { year })}` : ""}`;
}

export function now(localS) {
  const time = ethiopianClock() ? t("{time}, Ethiopian time", { time: clock(localS) }) : clock(localS);
  return `${DAYS[new Date(localS * 1000).getUTCDay()]} ${date(localS, ethiopianCalendar())} ${time}`;
}

// Not by the time zone: the demo's calendar runs apart from the computer's.
export const toLocal = (status, unixS) => unixS + Math.round(status.local_s - status.unix_s);

// Records are picked by their real date.
export const recordedAt = (status, unixS) => unixS + status.site.utc_offset_h * 3600;

export function moment(status, unixS) {
  const localS = toLocal(status, unixS);
  if (isoDay(localS) === isoDay(status.local_s)) return clock(localS);
  return `${date(localS, status.unix_s - unixS > 300 * DAY_S)} ${clock(localS)}`;
}
