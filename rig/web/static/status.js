// What is seen at a glance, and the banner that says when it cannot be trusted.

import { NONE, byId, current, element, hours, moment, quantity, span, words, write } from "./text.js";

const LIVE = "Treat the bench as live.";
export const BIAS = { on: "⚡\uFE0E ON", off: "○ Off", unknown: "? UNKNOWN" };

// The last known status, with every live reading taken out of it.
export const distrusted = (status) => ({
  ...status,
  controller: "unreachable",
  bias: "unknown",
  temperature_c: null,
  humidity_pct: null,
  voltage_v: null,
  current_a: null,
  finish_utc: null,
  board_c: [],
});

export const stepOf = ({ step, steps }) => (steps > 1 ? `step ${step + 1} of ${steps}` : "");
export const isStale = (status) => !["running", "ended"].includes(status.controller);
export const phaseOf = (status) => (isStale(status) ? "Unknown" : words(status.outcome ?? status.phase));

// By the run's own clock, which stands still without a controller: then only the deadline is given.
export function windowOf({ controller, window_ends_utc: endsUtc, time_utc: nowUtc }) {
  if (controller !== "running") return `Until ${moment(endsUtc)}`;
  const minutes = Math.floor(Math.abs(endsUtc - nowUtc) / 60);
  const length = `${minutes < 60 ? "" : `${Math.floor(minutes / 60)} h `}${minutes % 60} min`;
  return `${length} ${endsUtc > nowUtc ? "left" : "late"}`;
}
const isLate = (status) => Boolean(status.window_ends_utc) && status.window_ends_utc <= status.time_utc;

// [level, title, text], or null while all is well.
export function warningOf({ status, started, problem }) {
  if (!status && !started) return ["idle", "No run yet", "The page will show it as soon as it starts."];
  if (!status) return ["alarm", "Stale: the journal cannot be read", `${problem} ${LIVE}`];
  const since = `Nothing recorded for ${span(status.age_s)}. ${status.has_bias ? LIVE : "The heater may be on."}`;
  if (status.controller === "dead") {
    return ["alarm", "Stale: the controller is dead", `${since} Take the run over below.`];
  }
  if (status.controller === "silent") return ["alarm", "Stale: the controller is silent", since];
  if (status.phase === "stopped") return warningOfStop(status);
  if (status.outcome === "failed") return ["alarm", "The run failed", status.reason];
  if (status.outcome && status.has_bias && status.bias !== "off") return ["alarm", "The bus was not measured safe", LIVE];
  if (status.outcome && !status.verified_safe) return ["alarm", "Ended: the bench is not verified safe", status.reason];
  if (isLate(status)) return ["caution", "Waiting for you: the read-out is late", ""];
  if (status.phase === "manual_readout") return ["caution", "Waiting for you: a manual read-out is due", ""];
  if (status.waits_for_oven) return ["caution", "Waiting for you: set the oven", status.reason];
  if (status.needs_operator) return ["caution", "Waiting for you", status.reason];
  if (status.phase === "hold") return ["caution", "On hold", `${status.reason} It goes on by itself.`];
  if (problem) return ["caution", "Alerts are not getting through", problem];
  return null;
}

function warningOfStop(status) {
  const text = `${status.reason} To go on, press “Take over” below.`;
  if (!status.verified_safe) return ["alarm", "Stopped: the bench is not verified safe", text];
  if (!status.stopped_on_request) return ["alarm", "Stopped: no controller is running", text];
  return ["caution", "The run is stopped, and can be resumed", text];
}

export function showWarning(warning) {
  byId("banner").hidden = !warning;
  byId("banner").className = warning?.[0] ?? "";
  write("banner-title", warning?.[1] ?? "");
  write("banner-text", warning?.[2] ?? "");
}

// These reasons are long, and stand in the banner or below it.
const SHORT_REASONS = { manual_readout: "Waiting for the tester's file.", hold: "No stress hours are counted." };
const reasonOf = (status) => SHORT_REASONS[status.phase] ?? status.reason;

export function showStatus(status, board) {
  const stale = isStale(status);
  document.body.classList.toggle("stale", stale || status.phase === "stopped");
  document.body.classList.toggle("bake", !status.has_bias);
  byId("simulated").hidden = !status.simulated;
  write("labels", [status.lot && `Lot ${status.lot}`, status.operator].filter(Boolean).join(" · "));

  byId("bias").className = `card biased ${status.bias}`;
  write("bias-state", BIAS[status.bias]);
  write(
    "bias-note",
    {
      on: `${status.voltage_v == null ? "" : `${quantity(status.voltage_v, 0, "V")}. `}Keep the door closed.`,
      off:
        status.controller === "ended"
          ? "That was when this run stopped. Another run may be using the bench now."
          : "The voltage is below the safe limit.",
      unknown: LIVE,
    }[status.bias],
  );
  write("phase", phaseOf(status));
  write("reason", stale ? `Last seen: ${words(status.phase).toLowerCase()}.` : reasonOf(status));

  const planned = status.planned_stress_hours;
  write("hours", hours(status.stress_hours, planned));
  write("step", stepOf(status) && `· ${stepOf(status)}`);
  write("planned", `of ${Number(planned.toPrecision(6))}`);
  byId("progress").value = planned ? status.stress_hours / planned : Number(Boolean(status.outcome));
  const when = (utc) => `${moment(utc)}, in ${span(utc - status.time_utc)}`;
  if (status.outcome) write("finish", `Ended ${moment(status.time_utc)}`);
  else write("finish", status.finish_utc ? `Ends ${when(status.finish_utc)}` : "No finish time");

  if (status.window_ends_utc) showWindow(status);
  else showNext(status, when);
  byId("next").classList.toggle("outside", isLate(status));

  write("temperature", quantity(status.temperature_c, 1, "°C"));
  write("voltage", quantity(status.voltage_v, 1, "V"));
  write("humidity", quantity(status.humidity_pct, 1, "% RH"));
  write("current", current(status.current_a));
  if (board) showBands(status, board);
}

function showBands(status, { limits, has_oven: hasOven }) {
  showBand(
    "temperature-band",
    status,
    status.temperature_c,
    limits.temperature_c,
    limits.temperature_tolerance_c,
    "°C",
  );
  if (!hasOven && status.temperature_c == null && !status.board_c.length)
    write("temperature-band", `This bench has no oven. ${limits.temperature_c} °C is assumed.`);
  if (limits.humidity_pct) {
    const band = [limits.humidity_pct, limits.humidity_tolerance_pct];
    showBand("humidity-band", status, status.humidity_pct, ...band, "% RH");
  }
  showBand("voltage-band", status, status.voltage_v, limits.voltage_v, limits.voltage_tolerance_v, "V");
  showThermometers(status, limits);
}

function showNext(status, when) {
  const next = status.controller === "running" ? status.next_readout : null;
  write("next-title", "Next read-out");
  write("next", status.phase === "manual_readout" && next ? "Now" : next ? words(next.kind) : NONE);
  const due = [
    next?.stress_hours != null && `At ${hours(next.stress_hours, status.planned_stress_hours)} stress hours`,
    next?.time_utc && status.finish_utc && when(next.time_utc),
  ];
  write("next-note", due.filter(Boolean).join("\n") || `${status.readouts} taken`);
}

function showWindow(status) {
  write("next-title", "Read-out window");
  write("next", windowOf(status));
  write("next-note", `${isLate(status) ? "Closed" : "Closes"} ${moment(status.window_ends_utc)}`);
}

function showThermometers(status, { temperature_c: target, temperature_tolerance_c: tolerance }) {
  const readings = status.board_c.map((value) => {
    const outside = value != null && Math.abs(value - target) > tolerance && isWrong(status);
    const mark = outside ? (value < target ? "▼ " : "▲ ") : "";
    return element("span", outside ? "outside" : "", mark + quantity(value, 1, "°C"));
  });
  byId("thermometers").hidden = !readings.length;
  byId("thermometers").replaceChildren("Board (dashed)", ...readings);
}

// Outside the band is only wrong under stress: a ramp or a read-out is meant to be there.
const isWrong = (status) => status.phase === "stress";

function showBand(id, status, value, target, tolerance, unit) {
  const inside = Math.abs(value - target) <= tolerance;
  // A voltage is too low or too high by its size, whatever its sign.
  const isLow = unit === "V" ? Math.abs(value) < Math.abs(target) : value < target;
  const verdict = value == null ? "band" : inside ? "✓ within" : isLow ? "▼ below" : "▲ above";
  write(id, `${verdict} ${target} ± ${Number(tolerance.toPrecision(3))} ${unit}`);
  byId(id).classList.toggle("outside", value != null && !inside && isWrong(status));
}
