// Asks the daemon for its status each second, and shows it.

import { CARDS, capital, typeset } from "./cards.js";
import { HEALTH_TONES, html, show, span } from "./charts.js";
import { chosenPeriod, pointOf } from "./history.js";

const TIMEOUT_MS = 4000;
/** One lost request is not yet a lost daemon. */
const LOST_AFTER_MS = 2500;
/** Between these readings of the history, the page adds the points of the hour itself. */
const HISTORY_REFRESH_MS = 120_000;
const CLIENTS_SHOWN = 10;
const LONGEST_GAP_MS = 8000;
const RATE_WINDOW_S = 10;
const LISTS_SPACING_S = 5;

/** @type {Record<string, [string, string]>} */
const MODES = {
  demo: ["This is a demo. ", "Its receiver, servers and clients are simulated, and the time is the host computer's."],
  replay: ["This is a replay. ", "The time is a recording's, not the present."],
};

const byId = (/** @type {string} */ id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** A line under the health. What stands between backticks is a command or a key. @param {string} words */
const problem = (words) =>
  html("li", {}, ...words.split("`").map((part, index) => (index % 2 ? html("code", {}, part) : part)));

/** The health and the state, in the page and on its tab. @param {string} tone @param {string} state @param {string} summary */
function announce(tone, state, summary) {
  byId("verdict").className = `card ${tone}`;
  show(byId("state"), state);
  show(byId("summary"), summary);
  document.title = `${state} · skytick on ${location.hostname}`;
  const dot = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="-8 -8 16 16"><circle r="6" fill="${getComputedStyle(byId("state")).color}"/></svg>`;
  const icon = `data:image/svg+xml,${encodeURIComponent(dot)}`;
  if (byId("icon").getAttribute("href") !== icon) byId("icon").setAttribute("href", icon);
}

/** @param {View} view */
function showStatus(view) {
  const { status } = view;
  const { time, problems } = status;
  const mode = MODES[status.mode];
  document.body.classList.remove("lost");
  const health = status.health === "ok" ? "OK" : capital(status.health);
  announce(HEALTH_TONES[status.health], `${health} · ${capital(status.state)}`, typeset(status.summary));
  show(byId("mode"), ...(mode ? [html("strong", {}, mode[0]), mode[1]] : []));
  // The daemon's own label, never the browser's clock: it is the one that can read 23:59:60.
  const face = time && [
    html("time", {}, time.slice(11, 19)),
    `${time.slice(0, 10)} ${status.error_bound_s === null ? "" : "UTC "}`,
    html("b", {}, status.error_bound_s === null ? "with no bound to UTC" : `± ${span(status.error_bound_s)}`),
  ];
  show(byId("clock"), ...(face || []));
  show(byId("problems"), ...problems.map(problem));
  show(byId("cards"), ...CARDS.flatMap((draw) => draw(view)));
  show(byId("version"), `skytick ${status.version} · up ${span(Math.round(status.uptime_s))}`);
}

/** Takes down the time and the health, which nobody vouches for now. @param {Figure} silentS @param {string} cause */
function showLoss(silentS, cause) {
  const stale = silentS === null ? "" : ` What is below is from ${span(Math.round(silentS))} ago.`;
  document.body.classList.add("lost");
  announce("bad", "No answer", `The daemon is not answering, so the state of its time is unknown.${stale}`);
  show(byId("clock"));
  show(byId("problems"), problem(`${cause} This page keeps trying.`));
}

class Refusal extends Error {}

/** @param {string} route */
async function get(route) {
  const response = await fetch(`api/v1/${route}`, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok)
    throw new Refusal(`The answer was ${response.status}: ${(await response.text()).trim().slice(0, 200)}.`);
  return response.json();
}

/** @type {View | null} */
let latest = null;
/** When the latest answer came, by a clock that also runs while this device sleeps. */
let answeredAt = 0;
/** @type {{ uptime: number, requests: number }[]} */
let counts = [];
/** The daemon's uptime when its journal and its clients were last read. */
let listsReadAt = 0;

/** When the history was last read. */
let historyReadAt = 0;

/** A list that cannot be read is no reason to hide the status. @param {Status} status */
async function askLists({ uptime_s: uptime, state }) {
  const isFresh = uptime >= listsReadAt && uptime - listsReadAt < LISTS_SPACING_S;
  if (latest && isFresh && state === latest.status.state) return { events: latest.events, clients: latest.clients };
  listsReadAt = uptime;
  const [journal, clients] = await Promise.all(
    ["events", `clients?limit=${CLIENTS_SHOWN}`].map((route) => get(route).catch(() => null)),
  );
  return { events: journal?.events ?? null, clients };
}

/** @param {Status} status @param {Period} period @param {boolean} hasGap @returns {Promise<Point[]>} */
async function askHistory(status, period, hasGap) {
  if (!latest || hasGap || period !== latest.period || Math.abs(Date.now() - historyReadAt) > HISTORY_REFRESH_MS) {
    const { points } = await get(`history?range=${period.name}`);
    historyReadAt = Date.now();
    return points;
  }
  const last = latest.history.at(-1)?.unix_time_s ?? 0;
  return [...latest.history, ...pointOf(status).filter((point) => point.unix_time_s - last >= period.spacingS - 0.5)];
}

/** @returns {Promise<View>} */
async function ask() {
  /** @type {Status} */
  const status = await get("status");
  const {
    uptime_s: uptime,
    ntp: { requests },
  } = status;
  const period = chosenPeriod();
  const hasGap = !latest || uptime < latest.status.uptime_s || Date.now() - answeredAt > LONGEST_GAP_MS;
  const history = await askHistory(status, period, hasGap);
  if (hasGap) counts = [];
  counts = [...counts.filter((earlier) => uptime - earlier.uptime <= RATE_WINDOW_S), { uptime, requests }];
  const [first] = counts;
  const requestsPerS =
    first && uptime - first.uptime >= 1 ? (requests - first.requests) / (uptime - first.uptime) : null;
  return { status, period, history, ...(await askLists(status)), requestsPerS };
}

async function update() {
  try {
    latest = await ask();
  } catch (error) {
    const silentMs = Date.now() - answeredAt;
    const cause =
      error instanceof Refusal ? error.message : "Check the network, and on the server run `systemctl status skytick`.";
    if (Math.abs(silentMs) > LOST_AFTER_MS) showLoss(latest && silentMs / 1000, cause);
    setTimeout(update, 1000);
    return;
  }
  answeredAt = Date.now();
  // Ask next just after the daemon's second turns, so that the clock face ticks with it.
  setTimeout(update, Math.max(1020 - ((latest.status.unix_time_s ?? 0) % 1) * 1000, 250));
  showStatus(latest);
}

show(byId("host"), location.host);
// Also fires when the cards first appear, which is when the charts learn their width.
new ResizeObserver(() => {
  requestAnimationFrame(() => latest && !document.body.classList.contains("lost") && showStatus(latest));
}).observe(byId("cards"));
update();
