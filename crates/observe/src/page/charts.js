// Drawing: elements, figures with their units, and the sky. Nothing here parses text as markup.

/** @typedef {Node | string | null | false} Child */
/** @typedef {Record<string, string | number>} Attributes */

/** @param {string} namespace */
const builder =
  (namespace) =>
  (/** @type {string} */ tag, /** @type {Attributes} */ attributes, /** @type {Child[]} */ ...children) => {
    const element = document.createElementNS(namespace, tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
    element.append(...present(children));
    return element;
  };
export const html = builder("http://www.w3.org/1999/xhtml");
export const svg = builder("http://www.w3.org/2000/svg");

/** @type {<T>(items: (T | null | false | "")[]) => T[]} */
export const present = (items) => items.flatMap((item) => (item ? [item] : []));

/**
 * Gives `parent` these children, touching only what differs, so that a selection or a tooltip outlives an update.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function show(parent, ...children) {
  const [before, after] = [[...parent.childNodes], [...html("div", {}, ...children).childNodes]];
  after.forEach((node, index) => {
    const old = before[index];
    if (!old) parent.append(node);
    else if (old.isEqualNode(node)) return;
    else if (old instanceof Element && old.cloneNode().isEqualNode(node.cloneNode())) show(old, ...node.childNodes);
    else old.replaceWith(node);
  });
  for (const extra of before.slice(after.length)) extra.remove();
}

export const UNKNOWN = "–";
/** @type {Record<Health, string>} */
export const HEALTH_TONES = { ok: "good", degraded: "warn", failed: "bad" };
/** @type {[number, string][]} */
const UNITS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
  [1e-3, "ms"],
  [1e-6, "µs"],
];

/** Three digits in the unit that suits. @param {Figure} seconds */
export function span(seconds) {
  if (seconds === null) return UNKNOWN;
  const size = Math.abs(seconds);
  const [scale, unit] = UNITS.find(([scale]) => Number(size.toPrecision(3)) >= scale) ?? [1e-9, "ns"];
  const digits = Number((size / scale).toPrecision(3));
  return `${seconds < 0 ? "−" : ""}${digits}\u00a0${unit}`;
}

/** @param {Figure} seconds */
export const signedSpan = (seconds) => (seconds !== null && seconds > 0 ? "+" : "") + span(seconds);

/** @param {Figure} value */
export function ppm(value, decimals = 3) {
  if (value === null) return UNKNOWN;
  const digits = Math.abs(value).toFixed(decimals);
  return `${Number(digits) === 0 ? "" : value < 0 ? "−" : "+"}${digits}\u00a0ppm`;
}

/** @param {string} words */
export const empty = (words) => html("p", { class: "empty" }, words);

const ROLES = { data: "used", idle: "not used", bad: "excluded as faulty", unheard: "not heard" };

/** @param {Satellite} satellite */
function role({ excluded, used, signal_dbhz }) {
  return excluded ? "bad" : used ? "data" : signal_dbhz ? "idle" : "unheard";
}

/** @param {Satellite} satellite */
function describe(satellite) {
  const { name, elevation_deg, signal_dbhz, residual_m } = satellite;
  const parts = [
    ROLES[role(satellite)],
    elevation_deg !== null && `${elevation_deg.toFixed(0)}° up`,
    signal_dbhz !== null && `${signal_dbhz.toFixed(0)} dB-Hz`,
    residual_m !== null && `residual ${residual_m.toFixed(1)} m`,
  ];
  return `${name}: ${present(parts).join(", ")}`;
}

const HORIZON = 116;
/** With more satellites than this, their names would cover each other. */
const MOST_NAMED = 24;

/** The sky as on a map: north up, east right, the zenith in the middle. @param {Satellite[]} satellites */
export function skyPlot(satellites) {
  const radius = (/** @type {number} */ elevation) => HORIZON * (1 - Math.max(elevation, 0) / 90);
  const at = (/** @type {number} */ distance, /** @type {number} */ azimuth) => ({
    x: Math.round(distance * Math.sin((azimuth * Math.PI) / 180)),
    y: Math.round(-distance * Math.cos((azimuth * Math.PI) / 180)),
  });
  const marks = satellites.map((satellite) => {
    if (satellite.elevation_deg === null || satellite.azimuth_deg === null) return null;
    const { x, y } = at(radius(satellite.elevation_deg), satellite.azimuth_deg);
    return svg(
      "g",
      { class: "satellite", transform: `translate(${x} ${y})` },
      svg("title", {}, describe(satellite)),
      svg("circle", { class: `mark ${role(satellite)}`, r: 5.5 }),
      satellites.length <= MOST_NAMED && svg("text", { class: "label", y: y > 0 ? -9 : 16 }, satellite.name),
    );
  });
  return svg(
    "svg",
    {
      class: "chart sky",
      viewBox: "-135 -135 270 270",
      "text-anchor": "middle",
      role: "img",
      "aria-label": "Sky plot",
    },
    ...[0, 30, 60].map((elevation) => svg("circle", { class: "rule", r: radius(elevation) })),
    svg("path", { class: "rule", d: `M${-HORIZON} 0H${HORIZON}M0 ${-HORIZON}V${HORIZON}` }),
    ...[30, 60].map((elevation) => svg("text", { class: "ring", x: 11, y: -radius(elevation) - 3 }, `${elevation}°`)),
    ...[..."NESW"].map((point, index) => svg("text", { ...at(HORIZON + 12, index * 90), dy: 4 }, point)),
    ...marks,
  );
}

/** About the strongest signal that an antenna on the ground gives. */
const FULL_BAR_DBHZ = 55;

/** @param {Satellite[]} satellites */
export function signalBars(satellites) {
  const heard = satellites.filter((satellite) => satellite.signal_dbhz);
  if (heard.length === 0) return empty(satellites.length > 0 ? "No satellite is heard" : "It lists no satellites");
  const full = heard.length > 30 ? 44 : heard.length > 16 ? 80 : 180;
  const bars = heard.map((satellite) => {
    const strength = satellite.signal_dbhz ?? 0;
    const height = Math.round(Math.min(strength / FULL_BAR_DBHZ, 1) * full);
    const top = full + 14 - height;
    const bar = svg(
      "svg",
      { class: "chart", height: full + 17, role: "img", "aria-label": describe(satellite) },
      svg("rect", { class: `mark ${role(satellite)}`, x: "15%", width: "70%", y: top, height, rx: 3 }),
      svg("text", { x: "50%", y: top - 4, "text-anchor": "middle" }, strength.toFixed(0)),
    );
    return html("div", { title: describe(satellite) }, bar, html("small", {}, satellite.name));
  });
  return html("div", { class: "bars" }, ...bars);
}

/** Explains the colours that these satellites have. @param {Satellite[]} satellites */
export function legend(satellites) {
  const shown = Object.entries(ROLES).filter(([name]) => satellites.some((satellite) => role(satellite) === name));
  const key = (/** @type {string} */ name) =>
    svg("svg", { viewBox: "-5 -5 10 10" }, svg("circle", { class: `mark ${name}`, r: 4.5 }));
  return html("p", { class: "legend" }, ...shown.map(([name, words]) => html("span", {}, key(name), words)));
}
