//! Whether a PPS is being polled, and if not, why not.

use std::fmt;

use super::agreement::{Disagreement, MAX_DELAY};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum PollingState {
    /// The pulse is not on a GPIO that we know how to read.
    #[default]
    Unsupported,
    Disabled,
    /// `pps_delay_s` stands for more than an interrupt's delay, and polling would lose that.
    OtherDelay,
    Checking,
    InUse,
    /// The register is right, but the poller is seldom running at the moment of the edge.
    Preempted,
    /// With the operating system's reason.
    Unreadable(String),
    Disagrees(Disagreement),
}

impl PollingState {
    /// Whether polling was tried and has turned itself off.
    pub fn is_failure(&self) -> bool {
        matches!(self, Self::Unreadable(_) | Self::Disagrees(_))
    }

    /// One word, for programs.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Unsupported => "unsupported",
            Self::Disabled | Self::OtherDelay => "off",
            Self::Checking => "checking",
            Self::InUse => "on",
            Self::Preempted => "preempted",
            Self::Unreadable(_) | Self::Disagrees(_) => "failed",
        }
    }
}

impl fmt::Display for PollingState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unsupported => write!(f, "polling needs the PPS on a GPIO of a Raspberry Pi"),
            Self::Disabled => write!(f, "polling is turned off by pps_polling"),
            Self::OtherDelay => {
                write!(
                    f,
                    "polling is off, because pps_delay_s is not between 0 and {MAX_DELAY} as an interrupt's delay is"
                )
            }
            Self::Checking => write!(f, "the polled edges are being checked against the kernel's timestamps"),
            Self::InUse => write!(f, "the edge is timed by polling the GPIO"),
            Self::Preempted => write!(
                f,
                "the poller is interrupted at the edge, so the kernel's timestamps are used; \
                 it needs a second core and real-time priority"
            ),
            Self::Unreadable(reason) => {
                write!(f, "polling is off, and the kernel's timestamps are used: {reason}")
            }
            Self::Disagrees(disagreement) => {
                let seen = match disagreement {
                    Disagreement::NoChange => "does not change at the pulse",
                    Disagreement::ChangedAfterTimestamp => "changes after the kernel has stamped the pulse",
                    Disagreement::ChangedTooEarly => "changes long before the kernel stamps the pulse",
                };
                write!(
                    f,
                    "polling is off, and the kernel's timestamps are used: the GPIO's register {seen}, \
                     so it is probably the wrong one for this board; \
                     report this with the Pi's model and its config.txt, and set pps_polling = \"off\""
                )
            }
        }
    }
}
