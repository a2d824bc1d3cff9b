//! What there is to say about a pulse that a network card stamps.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CardStatus {
    pub interface: String,
    pub pin: u32,
    /// Why it gives no time, in words.
    pub fault: Option<String>,
    pub pulses: u64,
    /// Whether the card, and not a PPS device, gives this receiver's time to the system clock and NTP.
    pub is_preferred: bool,
    /// How long the latest reading of the card's clock took. It adds to their bound, and not to PTP's.
    pub bracket_s: Option<f64>,
    /// On the card's own clock.
    pub jitter_s: Option<f64>,
    pub error_bound_s: Option<f64>,
}

/// Each has the name of the interface.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CardTrouble {
    /// The reason says what to do.
    #[error("{0}")]
    CannotOpen(String),
    #[error("pin {1} of {0} is silent; check the wire, and that phc_pin is the pin that it goes to")]
    Silent(String, u32),
    #[error(
        "{0} repeats an old stamp, as a compute module does without a carrier; plug in its network cable"
    )]
    Stale(String),
    #[error("the clock of {0} does not run steadily; stop any ptp4l, phc2sys or ts2phc that uses it")]
    Unsteady(String),
    #[error(
        "the edges that {0} stamps do not mark the second; set the receiver to one pulse a second, under 400 ms long"
    )]
    Unmatched(String),
}
