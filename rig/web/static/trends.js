// The charts of the whole bench: its conditions, and the lot's drift with the running fit.

import { read } from "./api.js";
import { clear, drawLines, drawTrace, largest, scaled } from "./charts.js";
import { chosenParameter, correction, hoursName } from "./quantities.js";
import { byId, chosen, currentUnit, element, write } from "./text.js";

const THERMOMETERS_EVERY_S = 60;
const LOT_STYLES = [
  { tint: "second", dash: [7, 3] },
  { tint: "good", dash: [2, 3] },
  { tint: "third", dash: [9, 3, 2, 3] },
  { tint: "ink", dash: [4, 6] },
];
const around = (target, tolerance) => [target - tolerance, target + tolerance];
let shownWindow = "";

export async function showConditions({ limits, has_channels: hasChannels, has_oven: hasOven }) {
  const [lastHours, closeUp] = [chosen("window"), chosen("scale") === "band"];
  const traces = await read("telemetry", { query: lastHours ? { last_hours: lastHours } : {} });
  if (`${lastHours} ${closeUp}` !== shownWindow)
    ["temperature-chart", "humidity-chart", "voltage-chart", "current-chart"].forEach(clear);
  shownWindow = `${lastHours} ${closeUp}`;
  byId("temperature-chart").hidden = !hasOven && traces.temperature_c.high.every((value) => value == null);
  byId("humidity-part").hidden = !limits.humidity_pct;
  write("voltage-name", hasChannels ? "Voltage, scaled to the highest channel" : "Voltage");
  drawTrace(
    "temperature-chart",
    traces.temperature_c,
    { closeUp, band: around(limits.temperature_c, limits.temperature_tolerance_c) },
    [boardLine(traces.board_c, "high", "board's highest"), boardLine(traces.board_c, "low", "lowest")],
  );
  drawTrace("voltage-chart", traces.voltage_v, {
    closeUp,
    band: around(limits.voltage_v, limits.voltage_tolerance_v),
  });
  if (limits.humidity_pct) {
    const band = around(limits.humidity_pct, limits.humidity_tolerance_pct);
    drawTrace("humidity-chart", traces.humidity_pct, { closeUp, band });
  }
  const [unit, perAmpere] = currentUnit(largest(traces.current_ma) / 1e3);
  write("current-unit", `chart in ${unit}`);
  drawTrace("current-chart", scaled(traces.current_ma, perAmpere / 1e3), { fromZero: true });
}

// The board is read less often than the oven. uPlot draws across `undefined`, and breaks at null.
function boardLine(trace, key, name) {
  let readUtc = -Infinity;
  const values = trace[key].map((value, index) => {
    if (value != null) readUtc = trace.time_utc[index];
    return value ?? (trace.time_utc[index] - readUtc < THERMOMETERS_EVERY_S ? undefined : null);
  });
  return { name, values, tint: "second", width: 1, dash: [3, 3] };
}

export async function showDrift(board) {
  const [index, series] = [chosenParameter(), chosen("series")];
  byId("drift-card").hidden = !board.takes_readouts;
  const summaries = await read("drift");
  const parameter = index === null ? null : summaries.parameters[index];
  const saturation = !parameter && board.has_u_ce_sat;
  const name = saturation ? ["U", element("sub", "", "CE,sat")] : [parameter?.name ?? "the lot"];
  byId("drift-name").replaceChildren(...name);
  byId("series").hidden = !saturation || !board.has_pulser;
  write("fit", "");
  const shade = "Shade: the middle 80 % of the stressed devices.";
  if (!saturation) {
    write("drift-note", parameter ? `${parameter.unit || "Values"} over stress hours. ${shade}` : "");
    return drawLines("drift-chart", parameter ? linesOf(parameter, null, 2) : [], { shade: true });
  }
  write("drift-note", `mV over ${hoursName(board)}. ${shade} ${correction(board)}`);
  const extras = { shade: true, limit: series === "cooled" ? board.limits.limit_mv : null };
  // The points come first, since a server that has just started is still loading the analysis.
  drawLines("drift-chart", linesOf(summaries[series], null, 0), extras);
  const fit = (await read("fit"))[series];
  drawLines("drift-chart", linesOf(summaries[series], fit, 0), extras);
  const errorPct = fit?.mean_error_pct;
  const error = errorPct == null ? ", error cannot be estimated yet" : `, mean error ${errorPct.toFixed(2)} %`;
  write("fit", fit ? `Running fit: ${fit.formula} mV${error}` : `The fit needs two ${series} read-outs.`);
}

function linesOf(summary, fit, meanWidth) {
  const column = (key) => summary.hours.map((hours, index) => [hours, summary[key][index]]);
  const named = (name, points, style) => ({ name, label: name, points, join: true, ...style });
  return [
    { name: "90 %", points: column("p90"), width: 0, join: true },
    { name: "10 %", points: column("p10"), width: 0, join: true },
    named("mean", fit?.means ?? column("mean"), { width: meanWidth, dots: true }),
    named("fit", fit?.curve ?? [], { width: 2 }),
    ...summary.lots.map(({ lot, means }, n) => named(`lot ${lot}`, means, LOT_STYLES[n % LOT_STYLES.length])),
    named("controls", summary.controls, { tint: "quiet", width: 1, dots: true, hollow: true }),
  ];
}
