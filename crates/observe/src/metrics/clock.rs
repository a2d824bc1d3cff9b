//! Metrics of the clock itself.

use skytick_engine::{Health, Status};

use super::Families;

pub(super) fn add(out: &mut Families, status: &Status) {
    let clock = &status.system_clock;
    let leap = &status.leap;
    let ratio = |ppm: f64| ppm / 1e6;
    let build = vec![("version", status.version.clone()), ("mode", status.mode.clone())];
    out.series("info", "Always 1. The mode is run, demo or replay.", [(build, 1.0)]);
    out.words(
        &[(Vec::new(), status.health)],
        ("health", "1 for the present health: ok, degraded or failed."),
        ("health", &Health::ALL.map(Health::name)),
        |health| Some(health.name().into()),
    );
    out.one("uptime_seconds", "Time since the daemon started.", status.uptime_s);
    out.words(
        &[(Vec::new(), status.state)],
        ("state", "1 for the present state: acquiring, locked, holdover or unsynchronised."),
        ("state", &["acquiring", "locked", "holdover", "unsynchronised"]),
        |state| Some(state.to_string()),
    );
    out.one("synchronised", "1 while clients are told that the time is good.", f64::from(status.is_served()));
    out.one("problems", "How many problems the status lists.", status.problems.len() as f64);
    out.series(
        "events_total",
        "Events that the journal has taken, repeats included.",
        status.event_counts.iter().map(|(kind, &count)| (vec![("kind", kind.clone())], count as f64)),
    );
    out.one("stratum", "The NTP stratum; 16 while not synchronised.", f64::from(status.stratum));
    out.one("error_bound_seconds", "The served time is within this of UTC.", status.error_bound_s);
    out.one(
        "max_error_seconds",
        "The configured bound past which the server says unsynchronised.",
        status.max_error_s,
    );
    out.one(
        "estimated_error_seconds",
        "The likely size of the error, fixed delays aside.",
        status.estimated_error_s,
    );
    out.one(
        "offset_seconds",
        "This server's time minus the followed source's, at its latest sample.",
        status.offset_s,
    );
    out.one("root_delay_seconds", "The round trip to the primary reference.", status.root_delay_s);
    out.one(
        "frequency_ratio",
        "How fast the raw oscillator runs; 1e-6 is 1 ppm.",
        status.frequency_ppm.map(ratio),
    );
    out.one("holdover_seconds", "Time since a source was last followed; 0 while locked.", status.holdover_s);
    out.one(
        "temperature_celsius",
        "The sensor that stands in for the oscillator's temperature.",
        status.temperature_c,
    );
    out.one(
        "frequency_ratio_per_celsius",
        "The slope of the temperature curve, once it has proved itself.",
        status.frequency_ppm_per_c.map(ratio),
    );
    out.histogram(
        "pulse_jitter_seconds",
        "How far each pulse fell from the prediction.",
        &status.pulse_jitter,
    );
    out.series(
        "allan_deviation_ratio",
        "The Allan deviation of the raw oscillator against the pulse.",
        status
            .allan_deviation
            .iter()
            .map(|point| (vec![("tau_seconds", point.tau_s.to_string())], point.deviation)),
    );
    out.one("system_clock_steered", "1 if the daemon steers the system clock.", f64::from(clock.steered));
    out.one("system_clock_offset_seconds", "The system clock minus this server's time.", clock.offset_s);
    out.one("system_clock_steps_total", "Steps that the daemon gave the system clock.", clock.steps as f64);
    out.one(
        "system_clock_foreign_adjustments_total",
        "Times that the system clock was found moved by another program.",
        clock.foreign_adjustments as f64,
    );
    out.one("tai_offset_seconds", "TAI minus UTC.", f64::from(leap.tai_minus_utc_s));
    out.one(
        "leap_pending_seconds",
        "1 or -1 if a leap second is announced, and else 0.",
        f64::from(leap.next_step_s),
    );
    out.one(
        "leap_timestamp_seconds",
        "The midnight that follows the announced leap.",
        leap.next_unix_time_s.map(|at| at as f64),
    );
    out.one(
        "leap_table_expiry_timestamp_seconds",
        "Until when the leap-second list is complete.",
        leap.table_expires_unix_time_s as f64,
    );
}
