// The status page in a real browser, as the demo serves it. Run by .ci/check-page.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createRequire } from "node:module";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";

const { chromium } = createRequire(import.meta.url)("playwright-core");
/** Long enough for the demo's next blackout, should a slow machine miss the first. */
const PATIENCE_MS = 100_000;
const HOSTILE = `<img src="/x" onerror="document.title='taken'"><script>document.title='taken'</script>&amp;`;

const daemons = [];
let browser;
/** A locked demo and its status, for the tests that change what the page is told. */
let calm;
let locked;

async function startDemo(http, ...flags) {
  const options = { stdio: ["ignore", "ignore", "pipe"] };
  const child = spawn(process.env.SKYTICK, ["demo", "--ntp", "127.0.0.1:0", "--http", http, ...flags], options);
  daemons.push(child);
  const address = await new Promise((resolve, reject) => {
    createInterface(child.stderr).on("line", (line) => {
      const found = /serving HTTP on (\S+)/.exec(line);
      if (found) resolve(found[1]);
    });
    child.on("exit", (code) => reject(new Error(`the demo ended with ${code}`)));
  });
  return { child, address };
}

/** Opens the page, and fails the test on any exception, breach of policy or request to another host. */
async function open(t, { address }, { width = 1280, answers } = {}) {
  const page = await browser.newPage({ viewport: { width, height: 900 } });
  const faults = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => faults.push(error.stack));
  page.on("console", (message) => {
    if (message.type() === "error" && !message.text().startsWith("Failed to load")) faults.push(message.text());
  });
  page.on("request", (request) => new URL(request.url()).host === address || faults.push(request.url()));
  for (const [route, answer] of Object.entries(answers ?? {})) {
    await page.route(
      (url) => url.pathname === `/api/v1/${route}`,
      (request) => request.fulfill(typeof answer === "function" ? answer(new URL(request.request().url())) : answer),
    );
  }
  t.after(async () => {
    await page.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(`http://${address}/`);
  return page;
}

const sees = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor();

/** An answer of /api/v1/events. */
const journal = (...entries) => ({
  json: { events: entries.map((it) => ({ kind: "locked", run: "a", count: 1, uptime_s: 2, interval: null, ...it })) },
});

/** The page on a phone, told the locked status with a change. */
async function openChanged(t, change, { points = [], width = 360, ...answers } = {}) {
  const json = structuredClone(locked);
  change(json);
  const page = await open(t, calm, {
    width,
    answers: { status: { json }, history: { json: { points } }, events: journal(), ...answers },
  });
  await sees(page, "h2", "Sources");
  await assertWhole(page, width);
  return page;
}

async function assertWhole(page, width) {
  assert.doesNotMatch(await page.locator("main").innerHTML(), /NaN|undefined|null|Infinity|\[object/);
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), width, "the page scrolls sideways");
}

before(async () => {
  const args = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"];
  browser = await chromium.launch({ executablePath: process.env.CHROMIUM, args });
  calm = await startDemo("127.0.0.1:0");
  for (const deadline = Date.now() + PATIENCE_MS; !(locked?.state === "locked" && locked.solution); ) {
    assert.ok(Date.now() < deadline, "the demo did not lock");
    await new Promise((resolve) => setTimeout(resolve, 500));
    locked = await (await fetch(`http://${calm.address}/api/v1/status`)).json();
  }
});

after(async () => {
  for (const child of daemons) child.kill("SIGKILL");
  await browser?.close();
});

test("it ticks, goes into holdover, loses the daemon and finds it again", async (t) => {
  const demo = await startDemo("127.0.0.1:0", "--faults", "blackout");
  const page = await open(t, demo);
  await sees(page, "#summary", "Locked to the pulse of simulated-receiver");
  await sees(page, "#mode", "This is a demo");
  await sees(page, ".sky .satellite", /G\d\d: used/);
  await sees(page, ".bars small", /G\d\d/);
  await sees(page, "tr", /simulated-1.invalid.*Standby/);
  await sees(page, "dd", /\d+ plain/);
  await sees(page, "tr", /127\.0\.0\.10\d.*(ago|just now)/);
  await sees(page, "#verdict.good h1", "OK · Locked");
  await sees(page, ".across", "2 of 2 answer");
  await sees(page, ".events .good", "Locked to the pulse");
  await page.waitForFunction(() => document.querySelectorAll(".trace[d*=L]").length === 3);
  const time = await page.locator("#clock time").textContent();
  assert.match(time, /^\d\d:\d\d:\d\d$/);
  await page.locator("#clock time", { hasNotText: time }).waitFor();

  await sees(page, "#verdict.warn h1", "Degraded · Holdover");
  await sees(page, "#problems li", "antenna");
  await page.locator(".band.warn").first().waitFor();
  await sees(page, ".across", /Coordinator(member|this server)/);
  await sees(page, ".events li", "coordinates the group's holdover");

  // A daemon that hangs keeps its port open, so only the page's own time limit can tell.
  demo.child.kill("SIGSTOP");
  await sees(page, "#verdict.bad h1", "No answer");
  assert.equal(await page.locator("#clock").textContent(), "");
  demo.child.kill("SIGCONT");
  await sees(page, "#clock time", /\d/);

  demo.child.kill("SIGKILL");
  await sees(page, "#verdict.bad h1", "No answer");
  assert.match(await page.title(), /^No answer/);
  await startDemo(demo.address);
  await sees(page, "body:not(.lost) h1", "Locked");
  assert.equal(await page.locator(".band.warn").count(), 0, "the history of the earlier daemon remains");
  assert.equal(await page.locator(".events .warn").count(), 0, "the events of the earlier daemon remain");
});

test("text from receivers and the network stays text, however long", async (t) => {
  const poison = (part) => {
    for (const [key, value] of Object.entries(part)) {
      if (typeof value === "string" && key !== "state" && key !== "health") part[key] = HOSTILE + "W".repeat(80);
      else if (value && typeof value === "object") poison(value);
    }
  };
  const page = await openChanged(
    t,
    (status) => {
      status.problems = ["a problem"];
      poison(status);
      // Names of satellites are the daemon's own, and short.
      for (const satellite of status.sources[0].receiver.satellites) satellite.name = "<b>";
    },
    { events: journal({ kind: HOSTILE, message: HOSTILE + "W".repeat(80) }) },
  );
  for (const place of ["#summary", "#problems li", "h2", "td.name", "dd", ".events li"])
    await sees(page, place, HOSTILE);
  assert.equal(await page.locator("body img, body script, .bars b, .sky b").count(), 0);
  assert.doesNotMatch(await page.title(), /taken/);
});

test("what is unknown is not shown as a figure", async (t) => {
  const page = await openChanged(t, (status) => {
    const forget = (part, keys) => Object.assign(part, Object.fromEntries(keys.split(" ").map((key) => [key, null])));
    Object.assign(status, { health: "failed", state: "acquiring", stratum: 16, mode: "run", allan_deviation: [] });
    forget(status, "time unix_time_s error_bound_s estimated_error_s offset_s frequency_ppm temperature_c");
    forget(status.system_clock, "offset_s");
    for (const source of status.sources) {
      forget(source, "offset_s error_bound_s jitter_s last_sample_age_s");
      if (source.server) forget(source.server, "address stratum delay_s");
      if (source.member) forget(source.member, "role stratum delay_s");
    }
    const { receiver } = status.sources[0];
    forget(receiver, "port baud model satellites_used antenna jamming pulse_device position solution survey_progress");
    receiver.has_fix = false;
    for (const satellite of receiver.satellites) forget(satellite, "elevation_deg azimuth_deg signal_dbhz residual_m");
  });
  assert.equal(await page.locator("h1").textContent(), "Failed · Acquiring");
  assert.deepEqual((await page.locator(".tiles b").allTextContents()).slice(0, 4), ["–", "–", "–", "–"]);
  assert.equal(await page.locator("#clock, #mode").filter({ visible: true }).count(), 0);
});

test("each receiver has its own sky, and without one there is none", async (t) => {
  const two = await openChanged(t, ({ sources }) => sources.push({ ...sources[0], name: "second" }));
  assert.equal(await two.locator(".sky").count(), 2);
  const none = await openChanged(t, (status) => status.sources.splice(0));
  assert.equal(await none.locator(".sky").count(), 0);
  await sees(none, ".tiles", "no receiver");
});

test("a satellite is drawn where it is in the sky", async (t) => {
  const page = await openChanged(t, ({ sources: [{ receiver }] }) => {
    const at = (elevation_deg, azimuth_deg) => ({ ...receiver.satellites[0], elevation_deg, azimuth_deg });
    receiver.satellites = [at(90, 0), at(0, 0), at(45, 90)];
  });
  const places = await page.locator(".satellite").evaluateAll((all) => all.map((it) => it.getAttribute("transform")));
  assert.deepEqual(places, ["translate(0 0)", "translate(0 -116)", "translate(58 0)"]);
});

test("a replay says so, a leap second shows, and figures run from a nanosecond to a day", async (t) => {
  const seconds = [1e-9, -999.6e-9, 0.0123, -1.5, 90, 86400];
  const points = seconds.map((offset_s, index) => {
    return {
      unix_time_s: locked.unix_time_s - 3550 + index * 700,
      health: "ok",
      state: "locked",
      offset_s,
      frequency_ppm: -40,
      error_bound_s: Math.abs(offset_s),
    };
  });
  const change = (status) => {
    Object.assign(status, {
      mode: "replay",
      health: "failed",
      state: "unsynchronised",
      uptime_s: 3600,
      time: "2016-12-31T23:59:60.250Z",
    });
    Object.assign(status.leap, { next_step_s: 1, next_unix_time_s: 1483228800 });
    status.sources = seconds.map((offset_s) => ({ ...status.sources[1], offset_s }));
  };
  const page = await openChanged(t, change, { points });
  const shown = (await page.locator("[data-label=Offset]").allTextContents()).join().replaceAll("\u00a0", " ");
  assert.equal(shown, "+1 ns,−1 µs,+12.3 ms,−1.5 s,+1.5 min,+1 d");
  await sees(page, "#mode", "This is a replay");
  await sees(page, "#verdict.bad", /Unsynchronised.*23:59:60/s);
  await sees(page, "dd", "at the end of 2016-12-31");
});

test("members show how they stand, and only a fault is coloured as one", async (t) => {
  const page = await openChanged(t, (status) => {
    const member = (name, changes) => ({
      ...status.sources.find((source) => source.member),
      name,
      state: "unavailable",
      member: { reachable: true, missed: 0, role: "holdover", left_out: false, stratum: 2, delay_s: 25e-5, ...changes },
    });
    const silent = { reachable: false, missed: 9, role: null, stratum: null, delay_s: null };
    status.sources = [member("sound"), member("wild", { left_out: true }), member("gone", silent)];
    status.group = {
      role: "holdover",
      members: 3,
      reachable: 2,
      holding_over: true,
      coordinator: "this server",
      adjustment_s: -4e-5,
      lock_holder: "sound",
    };
  });
  await sees(page, "tr:has(.badge.idle)", /sound.*holdover · stratum\s2 · 250\sµs\sround\strip.*Answers/);
  await sees(page, "tr:has(.badge.bad)", /wild.*Left out/);
  await sees(page, "tr:has(.badge.warn)", /gone.*9\smissed.*No answer/);
  const shown = await page.locator(".across dd").allTextContents();
  assert.deepEqual(shown.slice(0, 3), ["has no reference", "2 of 3 answer", "held by sound"]);
  assert.deepEqual(shown.slice(3), ["yes", "this server", "−40\u00a0µs", "wild"]);
});

test("a PTP port and a pulse on its card are shown", async (t) => {
  const page = await openChanged(t, (status) => {
    const card = { interface: "eth1", pin: 2, pulses: 900, is_preferred: true, jitter_s: 7e-9 };
    status.sources.find((source) => source.receiver).receiver.phc = card;
    status.ptp = {
      interface: "eth1",
      transport: "udp4",
      profile: "aes67",
      domain: 0,
      state: "passive",
      clock_identity: "020000.fffe.000002",
      better_master: "020000.fffe.000001",
      clock_class: 6,
      clock_accuracy_s: 1e-5,
      timestamping: "hardware",
      uses_card_pulse: true,
      counters: { delay_responses: 1200 },
    };
  });
  await sees(page, ".card", /PTP.*aes67 profile.*passive.*020000\.fffe\.000001.*10(\.0)?\sµs.*the card's pulse.*1,200/);
  await sees(page, "dd", /eth1, pin\s2 · 900\spulses · jitter\s7(\.0+)?\sns · used for NTP too/);
});

test("without a group there is no card for it, and the status outlives an unreadable journal", async (t) => {
  const page = await openChanged(t, (status) => Object.assign(status, { group: null }), { events: { status: 500 } });
  assert.equal(await page.locator("h2", { hasText: "Group" }).count(), 0);
  await sees(page, ".card", "The journal could not be read");
  assert.equal(await page.locator("h1").textContent(), "OK · Locked");
});

test("the group's own time is shown as served, and not as UTC", async (t) => {
  const local = { state: "unsynchronised", stratum: 10, reference_id: "GRP", error_bound_s: null };
  const page = await openChanged(t, (status) => Object.assign(status, local));
  await sees(page, ".tiles", /the group's own.*Stratum10reference GRP/);
  await sees(page, "#clock", /\d with no bound to UTC$/);
});

test("the latest events come first, in the journal's order though the clock went back", async (t) => {
  const at = (seconds) => ({ earliest_unix_ns: (seconds - 4.5) * 1e9, latest_unix_ns: (seconds + 5.5) * 1e9 });
  const entries = Array.from({ length: 11 }, (_, index) => ({
    message: `event ${index}`,
    interval: at(1483228800 - index),
  }));
  const page = await openChanged(t, () => {}, { events: journal(...entries, { message: "timeless" }) });
  const shown = await page.locator(".events li").allTextContents();
  assert.deepEqual(shown.slice(0, 2), ["2\u00a0s after the starttimeless", "2016-12-31 23:59:50 UTCevent 10"]);
  assert.equal(shown.length, 10);
  await sees(page, ".note", "skytick events shows all 12");
});

test("a refusal is explained", async (t) => {
  const page = await open(t, calm, { answers: { status: { status: 403, body: "this address is not in `allow`" } } });
  await sees(page, "#problems", "403: this address is not in");
});

for (const width of [360, 1280]) {
  test(`each health comes first, in the page and on its tab, at ${width} pixels`, async (t) => {
    for (const [health, state, tone, heading] of [
      ["ok", "locked", "good", "OK · Locked"],
      ["degraded", "locked", "warn", "Degraded · Locked"],
      ["failed", "unsynchronised", "bad", "Failed · Unsynchronised"],
    ]) {
      const page = await openChanged(t, (status) => Object.assign(status, { health, state }), { width });
      await sees(page, `#verdict.${tone} h1`, heading);
      assert.ok((await page.title()).startsWith(heading));
    }
  });

  test(`each range shows its extremes, its gaps and its bad spells, at ${width} pixels`, async (t) => {
    const spacings = { "1h": 5, "24h": 120, "7d": 840, "30d": 3600 };
    const history = ({ searchParams }) => {
      const spacing = spacings[searchParams.get("range")];
      const points = Array.from({ length: 720 }, (_, index) => ({
        unix_time_s: Math.floor(locked.unix_time_s) - (720 - index) * spacing,
        state: "locked",
        health: index === 500 ? "degraded" : "ok",
        offset_s: 0,
        offset_min_s: index === 500 ? -spacing * 1e-6 : 0,
        offset_max_s: 1e-6,
        frequency_ppm: 12,
        error_bound_s: 15e-6,
      }));
      points.splice(100, 50);
      return { json: { points } };
    };
    const page = await openChanged(t, (status) => Object.assign(status, { offset_s: 0 }), { width, history });
    for (const [title, name, middle, least] of [
      ["Day", "24h", "12 h", "−120 µs"],
      ["Week", "7d", "3.5 d", "−840 µs"],
      ["Month", "30d", "15 d", "−3.6 ms"],
      ["Hour", "1h", "30 min", "−5 µs"],
    ]) {
      await page.getByRole("link", { name: title, exact: true }).click();
      await sees(page, "[aria-current=true]", title);
      const chart = page.locator(".third .chart").first();
      await chart.getByText(`${middle} ago`).waitFor();
      assert.equal((await chart.getAttribute("aria-label")).replaceAll("\u00a0", " "), `From ${least} to +1 µs`);
      assert.equal((await chart.locator(".trace").getAttribute("d")).split("M").length - 1, 2, "one gap");
      assert.equal(await chart.locator(".band.warn").count(), 1);
      const csv = await page.getByRole("link", { name: "CSV" }).getAttribute("href");
      assert.equal(csv, `api/v1/history.csv?range=${name}`);
      assert.match(await (await fetch(`http://${calm.address}/${csv}`)).text(), /^unix_time_s,state,health.*\n\d+,/);
      await assertWhole(page, width);
    }
  });
}

test("the daemon's own history draws in each range", async (t) => {
  const page = await open(t, calm, { width: 360 });
  for (const title of ["Day", "Week", "Month", "Hour"]) {
    await page.getByRole("link", { name: title, exact: true }).click();
    await sees(page, "[aria-current=true]", title);
    await page.waitForFunction(() => document.querySelectorAll(".trace[d*=L]").length === 3);
    await assertWhole(page, 360);
  }
});

test("clients, repeated events and a restart are told", async (t) => {
  const client = { requests: 1200, denied: 7, rate_limited: 3, poll_interval_s: 16, last_seen_s: 7200 };
  const clients = [{ ...client, address: "2001:db8:1234:5678:9abc:def0:1234:5678", authentication: "nts" }];
  const events = journal({ message: "old" }, { message: "new", run: "b", count: 3, duration_s: 120 });
  const page = await openChanged(t, () => {}, { clients: { json: { total: 40, clients } }, events });
  await sees(page, "tr", /5678authentication: NTS · 3 over the rate limit1,2007\s*16\ss2\sh ago/);
  await sees(page, ".note", "skytick clients shows all 40");
  await sees(page, ".events li", /new3 times in 2\smin$/);
  await sees(page, ".events li", /oldthe last event before a restart/);
});
