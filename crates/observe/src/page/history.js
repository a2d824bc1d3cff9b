// The history's ranges, and its charts. The range is the address's fragment, so a link to it can be kept.

import { empty, HEALTH_TONES, ppm, signedSpan, span, svg } from "./charts.js";

/** @type {Period} */
const HOUR = { name: "1h", title: "Hour", lengthS: 3600, spacingS: 5 };
/** @type {Period[]} */
export const PERIODS = [
  HOUR,
  { name: "24h", title: "Day", lengthS: 86400, spacingS: 120 },
  { name: "7d", title: "Week", lengthS: 7 * 86400, spacingS: 840 },
  { name: "30d", title: "Month", lengthS: 30 * 86400, spacingS: 3600 },
];

export const chosenPeriod = () => PERIODS.find(({ name }) => location.hash === `#${name}`) ?? HOUR;

/** The present as a point, or none while the time is unknown. @param {Status} status @returns {Point[]} */
export function pointOf({ unix_time_s, state, health, offset_s, frequency_ppm, error_bound_s }) {
  return unix_time_s === null ? [] : [{ unix_time_s, state, health, offset_s, frequency_ppm, error_bound_s }];
}

/** @typedef {{ ticks: number[], place: (value: number) => number, label: (value: number) => string }} Axis */
/** @typedef {(low: number, high: number) => Axis} Scale */

/**
 * Round ticks that enclose the values.
 * @param {number} finest the least step between ticks
 * @param {(value: number, step: number) => string} label
 * @returns {Scale}
 */
const linear = (finest, label) => (low, high) => {
  const rough = Math.max((high - low) / 3, finest);
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * ([1, 2, 5].find((factor) => factor * decade >= rough) ?? 10);
  const first = Math.floor(low / step);
  const steps = Math.max(Math.ceil(high / step) - first, 1);
  return {
    ticks: Array.from({ length: steps + 1 }, (_, index) => (first + index) * step),
    place: (value) => (value / step - first) / steps,
    label: (value) => label(value, step),
  };
};

/** @type {Record<Quantity, Scale>} */
const SCALES = {
  offset_s: (low, high) =>
    linear(1e-9, (value) => (value ? signedSpan(value) : "0"))(Math.min(low, 0), Math.max(high, 0)),
  frequency_ppm: linear(1e-3, (value, step) => ppm(value, Math.max(0, Math.ceil(-Math.log10(step) - 1e-6)))),
  // A bound runs from nanoseconds to seconds within one outage, so its scale is of powers of ten.
  error_bound_s: (low, high) => {
    const power = (/** @type {number} */ seconds) => Math.log10(Math.max(seconds, 1e-9));
    const { ticks, place } = linear(1, String)(power(low), power(high));
    return { ticks: ticks.map((tick) => 10 ** tick), place: (value) => place(power(value)), label: span };
  },
};

/** The fields of each quantity's minimum and maximum. */
const EXTREMES = /** @type {const} */ ({
  offset_s: ["offset_min_s", "offset_max_s"],
  frequency_ppm: ["frequency_min_ppm", "frequency_max_ppm"],
  error_bound_s: ["error_bound_min_s", "error_bound_max_s"],
});

/** The hour's charts open out as the history grows. */
const WINDOWS_S = [60, 120, 180, 240, 360, 480, 600, 840, 1200, 1800, 2400];
const PLOT = { height: 150, left: 72, top: 8, bottom: 128 };
/** Points further apart than this many spacings have a gap between them, in which the daemon had no time. */
const GAP = 2.5;

/**
 * One quantity: its mean as a line, and its extremes as an area. Spells of ill health are shaded.
 * @param {Point[]} history oldest first
 * @param {Period} period
 * @param {Quantity} field
 * @param {number} width in pixels
 */
export function timeChart(history, period, field, width) {
  const now = history.at(-1)?.unix_time_s ?? 0;
  const covered = now - (history[0]?.unix_time_s ?? 0);
  const window = (period === HOUR && WINDOWS_S.find((length) => length >= covered)) || period.lengthS;
  const points = history.filter((point) => now - point.unix_time_s <= window);
  const runs = unbrokenRuns(points, field, period.spacingS * GAP);
  if (runs.length === 0) return empty("Nothing measured yet");

  const least = Math.min(...runs.flat().map((sample) => sample.min));
  const most = Math.max(...runs.flat().map((sample) => sample.max));
  const axis = SCALES[field](least, most);
  const x = (/** @type {number} */ time) => width - ((now - time) / window) * (width - PLOT.left);
  const y = (/** @type {number} */ value) => PLOT.bottom - axis.place(value) * (PLOT.bottom - PLOT.top);
  const at = (/** @type {number} */ time, /** @type {number} */ value) =>
    `${x(time).toFixed(1)} ${y(value).toFixed(1)}`;
  const rules = axis.ticks.flatMap((tick) => [
    svg("path", { class: "rule", d: `M${PLOT.left} ${y(tick)}H${width}` }),
    svg("text", { x: PLOT.left - 8, y: y(tick) + 4, "text-anchor": "end" }, axis.label(tick)),
  ]);
  const ages = ["end", "middle", "start"].map((anchor, halves) => {
    const age = (halves * window) / 2;
    return svg(
      "text",
      { x: x(now - age), y: PLOT.height - 4, "text-anchor": anchor },
      age ? `${span(age)} ago` : "now",
    );
  });
  const bands = illSpells(points, period.spacingS).map(({ health, from, to }) => {
    // However short a spell was, it stays wide enough to see.
    const box = {
      x: x(from),
      width: Math.max(x(Math.min(to, now)) - x(from), 2),
      y: PLOT.top,
      height: PLOT.bottom - PLOT.top,
    };
    const since = new Date(from * 1000).toISOString().slice(0, 16).replace("T", " ");
    return svg(
      "rect",
      { class: `band ${HEALTH_TONES[health]}`, ...box },
      svg("title", {}, `${health} from ${since} UTC`),
    );
  });
  const outlines = runs.map((run) => {
    const upper = run.map(({ time, max }) => at(time, max));
    const lower = run.map(({ time, min }) => at(time, min)).reverse();
    return `M${[...upper, ...lower].join("L")}Z`;
  });
  const traces = runs.map((run) => `M${run.map(({ time, mean }) => at(time, mean)).join("L")}h0`);
  const range = `From ${axis.label(least)} to ${axis.label(most)}`;
  const frame = { class: "chart", viewBox: `0 0 ${width} ${PLOT.height}`, role: "img", "aria-label": range };
  const extremes = svg("path", { class: "extremes", d: outlines.join("") });
  return svg("svg", frame, ...bands, ...rules, ...ages, extremes, svg("path", { class: "trace", d: traces.join("") }));
}

/** The known values, split wherever one is unknown. @param {Point[]} points @param {Quantity} field @param {number} gapS */
function unbrokenRuns(points, field, gapS) {
  const [minField, maxField] = EXTREMES[field];
  /** @type {{ time: number, mean: number, min: number, max: number }[][]} */
  const runs = [];
  points.forEach((point, index) => {
    const mean = point[field];
    if (mean === null) return;
    const before = points[index - 1];
    if (!before || before[field] === null || point.unix_time_s - before.unix_time_s > gapS) runs.push([]);
    runs.at(-1)?.push({ time: point.unix_time_s, mean, min: point[minField] ?? mean, max: point[maxField] ?? mean });
  });
  return runs;
}

/** @param {Point[]} points @param {number} spacingS */
function illSpells(points, spacingS) {
  /** @type {{ health: Health, from: number, to: number }[]} */
  const spells = [];
  for (const { health, unix_time_s: time } of points) {
    const last = spells.at(-1);
    if (last?.health === health && time - last.to < spacingS) last.to = time + spacingS;
    else spells.push({ health, from: time, to: time + spacingS });
  }
  return spells.filter(({ health }) => health !== "ok");
}
