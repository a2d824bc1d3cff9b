//! What there is to say about the port. As JSON it is `ptp` in the status, so its names are a promise.

use serde::{Deserialize, Serialize};

use super::Settings;

/// The states of section 9.2.5 that a master-only port can be in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PortState {
    /// Its interface cannot be used.
    #[default]
    Faulty,
    /// It has no time, or has only just begun to listen for other masters.
    Listening,
    Master,
    /// A better grandmaster is in charge.
    Passive,
}

impl PortState {
    pub const ALL: [Self; 4] = [Self::Master, Self::Passive, Self::Listening, Self::Faulty];

    pub fn name(self) -> &'static str {
        match self {
            Self::Faulty => "faulty",
            Self::Listening => "listening",
            Self::Master => "master",
            Self::Passive => "passive",
        }
    }

    /// Table 8.
    pub(super) fn code(self) -> u8 {
        match self {
            Self::Faulty => 2,
            Self::Listening => 4,
            Self::Master => 6,
            Self::Passive => 7,
        }
    }
}

/// Counts since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub announces: u64,
    pub syncs: u64,
    pub follow_ups: u64,
    pub delay_responses: u64,
    pub management_responses: u64,
    /// Messages from addresses that `allow` does not have.
    pub denied: u64,
    pub malformed: u64,
    pub rate_limited: u64,
    /// Syncs and delay requests that had no usable timestamp.
    pub missed_timestamps: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct PtpStatus {
    pub interface: String,
    pub transport: String,
    pub profile: String,
    pub domain: u8,
    pub state: PortState,
    pub clock_identity: Option<String>,
    /// The better grandmaster, while the port is passive.
    pub better_master: Option<String>,
    /// What it announces, or would as master.
    pub clock_class: Option<u8>,
    pub clock_accuracy_s: Option<f64>,
    /// The most that a timestamp is off just now.
    pub error_bound_s: Option<f64>,
    /// `hardware` or `kernel`.
    pub timestamping: Option<String>,
    /// Whether the time comes straight from a pulse that the same card stamps.
    pub uses_card_pulse: bool,
    pub counters: Counters,
}

impl PtpStatus {
    /// For a port that is not open.
    pub fn faulty(settings: &Settings, counters: Counters) -> Self {
        Self {
            interface: settings.interface.clone(),
            transport: settings.transport.name().into(),
            profile: settings.profile.name().into(),
            domain: settings.domain,
            counters,
            ..Self::default()
        }
    }
}
