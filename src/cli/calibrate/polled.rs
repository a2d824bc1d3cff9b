//! Has the delay measured by polling: by the daemon if one runs, and else by an engine of our own.

use std::time::Duration;

use skytick_config::{Config, HostPort, Receiver};
use skytick_daemon::examine;
use skytick_engine::{SourceStatus, Status};
use skytick_source::ENOUGH_DELAYS;
use skytick_time::Span;

use super::calibration::{Calibration, Method};
use crate::cli::Failure;
use crate::cli::fetch::fetch_status;

/// The measurement takes 80 s, once the receiver is found and has a fix.
const TIME_LIMIT_S: u32 = 240;
/// By then a receiver has been found at any baud rate, and its pulse with it.
const SEARCH_TIME_S: f64 = 25.0;
const OTHER_WAY: &str = "`skytick calibrate --against HOST` measures the delay against another server";

pub fn from_daemon(daemon: &HostPort, index: usize) -> Result<Calibration, Failure> {
    let mut progress = Progress { index, reported: None };
    let mut status = fetch_status(daemon).map_err(Failure::failed)?;
    for _ in 0..TIME_LIMIT_S {
        if progress.is_over(&status) {
            break;
        }
        std::thread::sleep(Duration::from_secs(1));
        status = fetch_status(daemon).map_err(Failure::failed)?;
    }
    conclude(&status, index)
}

pub fn by_listening(receiver: &Receiver) -> Result<Calibration, Failure> {
    // The leap count has no part in the delay, and a delay that is set already is not what is asked for.
    let receiver = Receiver { trust_leap_count: true, pps_delay_s: None, ..receiver.clone() };
    let config = Config { receivers: vec![receiver], ..Config::default() };
    let mut progress = Progress { index: 0, reported: None };
    let status = examine(&config, Span::from_secs(TIME_LIMIT_S.into()), |status| progress.is_over(status));
    let status = status.map_err(Failure::failed)?.ok_or_else(|| Failure::failed("interrupted"))?;
    conclude(&status, 0)
}

/// The source that is receiver `index` of the configuration.
pub fn source(status: &Status, index: usize) -> Option<&SourceStatus> {
    status.sources.iter().filter(|source| source.receiver.is_some()).nth(index)
}

struct Progress {
    index: usize,
    /// The count of pulses that was last shown.
    reported: Option<usize>,
}

impl Progress {
    /// Whether there is a result, or no hope of one.
    fn is_over(&mut self, status: &Status) -> bool {
        let Some(receiver) = source(status, self.index).and_then(|it| it.receiver.as_ref()) else {
            return true;
        };
        let pulses = receiver.pps_delay_pulses.min(ENOUGH_DELAYS);
        let is_over = match receiver.pps_polling.as_str() {
            "on" | "checking" => pulses == ENOUGH_DELAYS,
            "unsupported" => receiver.pulses > 0 || status.uptime_s > SEARCH_TIME_S,
            _ => true,
        };
        if !is_over && self.reported.replace(pulses) != Some(pulses) {
            tracing::info!("measured {pulses} of {ENOUGH_DELAYS} pulses");
        }
        is_over
    }
}

fn conclude(status: &Status, index: usize) -> Result<Calibration, Failure> {
    let source = source(status, index);
    let Some((source, receiver)) = source.zip(source.and_then(|it| it.receiver.as_ref())) else {
        return Err(Failure::Failed(format!("the daemon has no receiver number {}", index + 1)));
    };
    let pulses = receiver.pps_delay_pulses;
    match receiver.pps_delay_s.zip(receiver.pps_delay_error_s) {
        Some((delay_s, error_s)) if pulses >= ENOUGH_DELAYS => Ok(Calibration {
            delay: Span::from_secs_f64(delay_s),
            uncertainty: Span::from_secs_f64(error_s),
            method: Method::Polling { pulses },
        }),
        _ if receiver.pulses == 0 || (receiver.pps_polling == "checking" && !receiver.has_time) => {
            Err(Failure::Failed(format!("{} gives no pulse to measure: {}", source.name, source.reason)))
        }
        _ => Err(Failure::Failed(format!(
            "cannot measure the delay of {}: {}. {OTHER_WAY}",
            source.name, receiver.pps_polling_reason
        ))),
    }
}
