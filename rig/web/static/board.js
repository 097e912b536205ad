// The board as a grid for each lot. Each cell writes what its colour shows.

import { openDevice } from "./device.js";
import { chosenParameter, correction, hasChoice, onQuantity } from "./quantities.js";
import { FLAG_MARK, STANDINGS, census, flagged, proofs } from "./standing.js";
import { NONE, brief, byId, chosen, element, listed, moment, words, write } from "./text.js";

const LARGE_ABOVE = 120;
// These show in every mode, in place of a value.
const APART = ["tripped", "no_current", "control", "empty"];
const MODES = {
  leakage: (board) => {
    const [unit, factor] = leakageUnit(board);
    return {
      unit,
      bySize: true,
      value: (device) => (device.leakage_ua == null ? null : device.leakage_ua * factor),
      beyond: (device) => device.overload || Math.abs(device.leakage_ua) > board.limits.leakage_limit_ua,
      note: board.scan_utc ? scanned(board) : "No leakage scan",
    };
  },
  voltage: () => ({
    unit: "V",
    bySize: true,
    value: (device) => device.voltage_target_v,
    note: "The stress voltage of each channel",
  }),
  drift: (board) =>
    chosenParameter() === null ? saturationMode(board) : parameterMode(board, chosenParameter()),
  proof: () => ({ marks: Object.keys(STANDINGS) }),
  trip: () => ({ note: "✓ not tripped" }),
};

// Nanoamperes, if that is what most devices leak.
function leakageUnit({ devices }) {
  const read = devices.filter((device) => device.leakage_ua != null);
  const small = read.filter((device) => Math.abs(device.leakage_ua) < 1);
  return small.length > read.length / 2 ? ["nA", 1e3] : ["µA", 1];
}

// [for a cell, in full]. Among nanoamperes, a leaky device reads "344µ" and "344 µA", not "344k nA".
function written(value, unit) {
  if (unit === "nA" && Math.abs(value) >= 9999.5) return [`${brief(value / 1e3)}µ`, `${brief(value / 1e3)} µA`];
  return [brief(value), `${brief(value)} ${unit}`];
}

// The last scan before a read-out is of cool devices, which leak far less.
const scanned = ({ scan_utc: utc, scan_temperature_c: celsius }) =>
  `Scanned ${moment(utc)}${celsius == null ? "" : ` at ${celsius.toFixed(0)} °C`}`;

const saturationMode = (board) => ({
  unit: "mV",
  value: (device) => device.drift_mv,
  beyond: (device) => device.u_ce_sat_mv > (board.limits.limit_mv ?? Infinity),
  note: listed(
    `Since the first cooled read-out${correction(board) && ", corrected by the reference"}`,
    board.has_u_ce_sat && board.limits.limit_mv && `! reads above ${board.limits.limit_mv} mV`,
  ),
});

const parameterMode = (board, index) => ({
  unit: "%",
  value: (device) => device.changes_pct[index],
  note: `Change of ${board.parameters[index].name} since its first reading`,
});

let latest = null;
const cells = [];
const lots = new Map();

export function showBoard(board = latest) {
  latest = board;
  if (!board) return;
  if (!cells.length) layOut(board);
  const mode = { marks: APART, ...MODES[chosen("board-mode")](board) };
  const scaled = board.devices.filter((device) => !mode.marks.includes(device.standing));
  const values = scaled.map((device) => mode.value?.(device)).filter((value) => value != null);
  const rank = mode.bySize ? Math.abs : (value) => value;
  values.sort((a, b) => rank(a) - rank(b));
  const [low, high] = [values[0], values.at(-1)];
  const share = (value) => (rank(value) - rank(low)) / (rank(high) - rank(low)) || 0;

  board.devices.forEach((device, index) => {
    const [cell, value] = [cells[index], mode.value?.(device)];
    const [style, text, told] = appearance(device, mode, value);
    cell.className = style;
    cell.classList.toggle("flagged", device.flags.length > 0);
    if (style === "scaled") cell.style.setProperty("--share", `${100 * share(value)}%`);
    write(cell.lastChild, text);
    const name = device.role === "empty" ? `Position ${device.position}` : `Device ${device.device}`;
    const flags = device.flags.length ? `; flagged: ${device.flags.join(", ")}` : "";
    cell.title = cell.ariaLabel = `${name}: ${told}${flags}`;
  });

  for (const [lot, count] of lots) {
    const own = board.devices.filter((device) => device.lot === lot);
    write(count, listed(census(own), proofs(own)));
  }
  write("board-count", census(board.devices));
  write("board-proof", proofs(board.devices) && `Bias: ${proofs(board.devices)}`);
  byId("board-quantity").hidden = chosen("board-mode") !== "drift" || !hasChoice();
  byId("board-scale").hidden = !values.length;
  write("board-low", values.length ? written(low, mode.unit)[1] : "");
  write("board-high", values.length ? written(high, mode.unit)[1] : "");
  const present = mode.marks.filter((name) => board.devices.some((device) => device.standing === name));
  const key = present.map((name) => `${STANDINGS[name].mark}\u00a0${STANDINGS[name].told}`);
  if (flagged(board.devices)) key.push(`${FLAG_MARK}\u00a0flagged: open it to see why`);
  write("board-note", listed(mode.note, ...key));
}

// [style, text, what a screen reader is told]
function appearance(device, mode, value) {
  const { standing, trip } = device;
  const [text, reading] = value == null ? ["", "no reading"] : written(value, mode.unit);
  if (trip) return ["tripped", "✕", `tripped, ${words(trip.cause).toLowerCase()}`];
  if (standing === "control" && value != null) return ["control", text, `control, ${reading}`];
  if (mode.marks.includes(standing)) return [standing, STANDINGS[standing].mark, STANDINGS[standing].told];
  if (!mode.unit) return ["", "✓", "not tripped"];
  if (mode.beyond?.(device)) return ["beyond", `!${text}`, `${reading}, beyond the limit`];
  return value == null ? ["", NONE, reading] : ["scaled", text, reading];
}

function layOut(board) {
  cells.push(...board.devices.map(newCell));
  for (const lot of new Set(board.devices.map((device) => device.lot))) {
    if (lot) {
      lots.set(lot, element("span", "quiet"));
      byId("board").append(element("h3", "", element("b", "", `Lot ${lot}`), " ", lots.get(lot)));
    }
    const own = cells.filter((_, index) => board.devices[index].lot === lot);
    byId("board").append(element("div", "cells", ...own));
  }
  byId("board-card").classList.toggle("large", cells.length > LARGE_ABOVE);
  // A bake, or a bench without a scanner, would open on a board of dashes.
  const drifted = (device) => [device.drift_mv, ...device.changes_pct].some((value) => value != null);
  if (!board.has_bias || (!board.scan_utc && board.devices.some(drifted)))
    byId("board-mode").querySelector("[value=drift]").checked = true;
  byId("voltage-mode").hidden = !board.has_channels;
  byId("unproven").replaceChildren(...board.unproven.map((sentence) => element("li", "", sentence)));
  byId("unproven-card").hidden = !board.unproven.length;
}

function newCell(device, index) {
  const label = `${device.position}${device.role === "control" ? " C" : ""}`;
  const cell = element("button", "", element("small", "", label), element("span"));
  cell.tabIndex = index ? -1 : 0;
  cell.onclick = () => openDevice(latest.devices[index], latest);
  return cell;
}

// Up and down go by where the cells lie, since a lot's last row is short and the columns follow the screen.
function neighbour(cell, key) {
  const at = cells.indexOf(cell);
  if (key === "ArrowLeft" || key === "ArrowRight") return cells[at + (key === "ArrowLeft" ? -1 : 1)];
  const ahead = { ArrowUp: cells.slice(0, at).reverse(), ArrowDown: cells.slice(at) }[key] ?? [];
  const top = ahead.find((other) => other.offsetTop !== cell.offsetTop)?.offsetTop;
  const away = (other) => Math.abs(other.offsetLeft - cell.offsetLeft);
  return ahead.filter((other) => other.offsetTop === top).sort((a, b) => away(a) - away(b))[0];
}

// One stop for the Tab key, not a hundred.
byId("board").addEventListener("keydown", (event) => {
  const next = neighbour(event.target, event.key);
  if (!next) return;
  event.preventDefault();
  for (const cell of cells) cell.tabIndex = cell === next ? 0 : -1;
  next.focus();
});
byId("board-mode").addEventListener("change", () => showBoard());
onQuantity(() => showBoard());
