// Line pictures, each drawn in a square of 24 about the origin.

import { svg } from "./dom.js";

const BULB = "M-3.5 5c0-3-3.5-4-3.5-8a7 7 0 0 1 14 0c0 4-3.5 5-3.5 8zM-3 8h6M-1.5 11h3";
const BELL = "M-9 6h18l-2.5-4v-5a6.5 6.5 0 0 0-13 0v5zM-2 10h4";

export const ICONS = {
  hydro: "M0-11C4-5 8-1 8 3.5a8 7.5 0 0 1-16 0C-8-1-4-5 0-11zM-4 4a4 4 0 0 0 3 3",
  pv: "M0-5a5 5 0 1 0 .01 0zM0-12v3M0 9v3M-12 0h3M9 0h3M-8.5-8.5l2 2M6.5 6.5l2 2M-8.5 8.5l2-2M6.5-6.5l2-2",
  wind: "M-11-3H3a3.5 3.5 0 1 0-3.5-3.5M-11 2H8a3.5 3.5 0 1 1-3.5 3.5M-9 7h6",
  other: "M2-11L-7 2h6l-1 9L7-2H1z",
  genset: "M-9 10V-8a2 2 0 0 1 2-2h8a2 2 0 0 1 2 2v18M-11 10H5M-9-2H3M3 2h2v3a2.5 2.5 0 0 0 5 0V-4L7-7",
  battery: "M-11-6H8V6h-19zM11-2v4M-7-2v4M-3-2v4M1-2v4",
  load: "M-11 0L0-10 11 0M-8-2v12H8V-2M-2.5 10V3h5v7",
  ballast: "M-7-10c-5 7 5 9 0 16M0-10c-5 7 5 9 0 16M7-10c-5 7 5 9 0 16M-10 10h20",
  inverter: "M-8-7h16M-8-3h16M-9 6q4.5-7 9 0t9 0",
  changeover: "M-8-11v4M8-11v4M0 11V6L-7-4",
  "open-valve": "M-11 1v10L11 1v10zM0 6V-10M-5-5l5-5 5 5",
  "close-valve": "M-11 1v10L11 1v10zM0-11V0M-5-5l5 5 5-5",
  lit: `${BULB}M-12-3h2M10-3h2M-10-11l2 1.5M10-11l-2 1.5`,
  dark: `${BULB}M-10-10L10 10`,
  unsure: "M-5-5a5 5 0 1 1 7 4.6C.5.5 0 1.5 0 4M0 9v.1",
  bell: BELL,
  silent: `${BELL}M-10-10L10 10`,
  done: "M-8 1l5 6L8-7",
  hand: "M0-10L11 9h-22zM0-3v6M0 6v.1",
  switch: "M0-11V-1M-6-7a9 9 0 1 0 12 0",
  chart: "M-10-10V10H11M-6 4l5-7 4 4 7-9",
  list: "M-4-7h14M-4 0h14M-4 7h14M-9-7h.1M-9 0h.1M-9 7h.1",
  book: "M-8-10H8V10H-8zM-4-10V10M0-5h4",
};

export const icon = (name, style = "") =>
  svg("svg", { class: `picture ${style}`, viewBox: "-13 -13 26 26", "aria-hidden": "true" }, svg("path", { d: ICONS[name] }));
