//! What a receiver is doing, or what keeps it from giving good time, in words that say what to try.

use std::fmt;
use std::path::PathBuf;

use skytick_gnss::{IntegrityAlarm, NoSolution};
use skytick_protocol::{Antenna, NoTime};
use skytick_time::Span;

use crate::driver::Health;
use crate::refclock::devices::{Edge, PulseDevice};
use crate::refclock::discovery::port_fault::PortFault;
use crate::refclock::pulse::card::CardTrouble;
use crate::refclock::timing::LONGEST_OPEN;

#[derive(Clone, Debug, PartialEq)]
pub enum Condition {
    Opening,
    /// What went wrong with each port.
    NoPort(Vec<PortFault>),
    Listening,
    Silent,
    NoFix {
        heard: usize,
        antenna: Option<Antenna>,
    },
    /// It sends something, and no time can be taken from that.
    NoTime(NoTime),
    /// It sends only ranges, and we cannot solve them.
    Unsolved(NoSolution),
    Overloaded,
    Distrusted(IntegrityAlarm),
    /// OSNMA is required. With the reason why it is not verified.
    Unverified(String),
    LeapUnconfirmed {
        left: Span,
        disagreement_s: Option<i64>,
    },
    Settling,
    /// The messages scatter so much that the earliest ones have not yet shown which second they mean.
    SecondInDoubt,
    /// The messages have fallen behind, and there is no pulse to count the seconds by.
    MessagesLate,
    /// The messages have long been whole seconds late by the count of pulses, and nothing shows which is right.
    SecondsOpen,
    /// A pulse without messages, and no other source yet.
    Unnamed,
    /// It gives time from its messages alone, or if it has none, no time.
    NoPps(PpsTrouble),
    Pulsing,
}

#[derive(Clone, Debug, PartialEq)]
pub enum PpsTrouble {
    NotWanted,
    NoDevice,
    Ambiguous,
    /// These GPIOs all pulse, and none is named.
    SeveralPulse(Vec<PathBuf>),
    CannotOpen(String),
    Silent(PulseDevice),
    TooFast,
    WrongEdge(Edge),
    Irregular,
    /// The pulses have moved against messages that come as they did.
    Slipped,
    /// The receiver says that it runs on its own oscillator.
    NotLocked,
    Card(CardTrouble),
}

impl Condition {
    pub fn health(&self) -> Health {
        match self {
            _ if !self.is_fault() => Health::Sound,
            Self::NoFix { .. } | Self::NoTime(NoTime::BadPulse(_)) => Health::NoFix,
            Self::Distrusted(_) => Health::Distrusted,
            Self::SecondsOpen => Health::Jumped,
            Self::NoPps(_) => Health::NoPps,
            _ => Health::Faulty,
        }
    }

    /// Whether the operator should hear of it even while the server has time.
    pub fn is_fault(&self) -> bool {
        !matches!(
            self,
            Self::Opening
                | Self::Listening
                | Self::Settling
                | Self::Pulsing
                | Self::NoPps(PpsTrouble::NotWanted)
        )
    }
}

impl fmt::Display for Condition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Opening => write!(f, "looking for the receiver"),
            Self::NoPort(faults) => {
                let faults: Vec<String> = faults.iter().map(PortFault::to_string).collect();
                write!(f, "no receiver is heard: {}", faults.join(". "))
            }
            Self::Listening => write!(f, "listening for the receiver and its baud rate"),
            Self::Silent => {
                write!(f, "the receiver has stopped reporting the time; check its power and cable")
            }
            Self::NoFix { antenna: Some(Antenna::Open), .. } => {
                write!(f, "no fix: the antenna is disconnected; check its cable")
            }
            Self::NoFix { antenna: Some(Antenna::Short), .. } => {
                write!(f, "no fix: the antenna is short-circuited; check its cable")
            }
            Self::NoFix { heard, .. } => write!(
                f,
                "no fix, with {heard} satellites heard; give the antenna a clear view of the sky, and allow a few minutes"
            ),
            Self::NoTime(cause) => cause.fmt(f),
            Self::Unsolved(reason) => write!(f, "no time from its ranges yet: {reason}"),
            Self::Overloaded => write!(
                f,
                "the receiver sends more than its serial port can carry, so its time messages come late; raise its baud rate or turn messages off"
            ),
            Self::Distrusted(alarm @ IntegrityAlarm::Flagged) => write!(
                f,
                "distrusted: {alarm}. If other sources show that to be a false alarm, set heed_spoofing_flag = false"
            ),
            Self::Distrusted(alarm @ IntegrityAlarm::Forged) => {
                write!(
                    f,
                    "distrusted: {alarm}. It is used again once genuine signals have come for a few minutes"
                )
            }
            Self::Unverified(reason) => {
                write!(f, "it gives no time until it is verified, as authenticate = \"required\": {reason}")
            }
            Self::Distrusted(alarm) => write!(
                f,
                "distrusted, as this may be spoofing: {alarm}. Compare it with another source. \
                 If its time is right, `sudo systemctl kill -s USR1 skytick` clears this and surveys anew"
            ),
            Self::LeapUnconfirmed { left, disagreement_s } => write_leap_wait(f, *left, *disagreement_s),
            Self::Settling => write!(f, "it has a fix; checking that its seconds agree"),
            Self::SecondInDoubt => write!(
                f,
                "its time messages arrive so unevenly, or on so full a port, that the second they mean is still in doubt; \
                 if this lasts, raise its baud rate or turn messages off"
            ),
            Self::MessagesLate => write!(
                f,
                "its time messages now arrive much later than they did, so they cannot give the time; \
                 raise its baud rate or turn messages off"
            ),
            Self::SecondsOpen => write!(
                f,
                "it gives no time: for over {LONGEST_OPEN}, its time messages have come whole seconds after their pulses. \
                 If they are late, raise its baud rate or turn messages off. If its time was fast and has gone back, \
                 run `sudo systemctl kill -s USR1 skytick`. An [[upstream]] server would decide"
            ),
            Self::Unnamed => {
                write!(f, "its pulse needs another receiver or an [[upstream]] server to name the seconds")
            }
            Self::NoPps(trouble) => trouble.fmt(f),
            Self::Pulsing => write!(f, "its pulse marks the second"),
        }
    }
}

fn write_leap_wait(f: &mut fmt::Formatter<'_>, left: Span, disagreement_s: Option<i64>) -> fmt::Result {
    write!(f, "its leap-second count may be old")?;
    if let Some(seconds) = disagreement_s {
        write!(f, " (its time is {seconds:+} s from ours)")?;
    }
    if left > Span::ZERO {
        write!(f, ". Waiting up to {left} more for the satellites to send the count")?;
    } else {
        write!(f, ". It has not yet heard the count from the satellites")?;
    }
    if disagreement_s == Some(1) {
        return write!(
            f,
            ". If it stays a second fast, its messages name the coming pulse: set names_next_pulse = true"
        );
    }
    write!(
        f,
        ". To skip the wait, add an [[upstream]] server, or set trust_leap_count = true if it has a backup battery"
    )
}

impl fmt::Display for PpsTrouble {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotWanted => write!(f, "time comes from its messages alone, as pps = \"none\""),
            Self::NoDevice => write!(
                f,
                "no pulse: there is no PPS device; on a Pi, add dtoverlay=pps-gpio,gpiopin=N to config.txt (`skytick setup` does). \
                 If this receiver has no PPS, set pps = \"none\""
            ),
            Self::Ambiguous => write!(
                f,
                "no pulse: with several receivers, say which PPS device is this one's (pps = \"/dev/pps0\"), or \"none\""
            ),
            Self::SeveralPulse(paths) => {
                let paths: Vec<String> = paths.iter().map(|path| path.display().to_string()).collect();
                write!(
                    f,
                    "no pulse is used, as several GPIOs pulse: {}; name this receiver's with `pps`, \
                     or name each other one in an [[oscillator]] table",
                    paths.join(" and ")
                )
            }
            Self::Card(trouble) => write!(f, "no pulse: {trouble}"),
            Self::CannotOpen(reason) => write!(f, "no pulse: {reason}"),
            Self::Silent(PulseDevice { port: Some(port), .. }) => {
                write!(
                    f,
                    "no pulse: the DCD line of {} is still, so this receiver may not have one. If it has no PPS, set pps = \"none\"",
                    port.display()
                )
            }
            Self::Silent(PulseDevice { path, .. }) => write!(
                f,
                "no pulse: {} is silent; check that gpiopin in config.txt is the pin that the pulse is wired to",
                path.display()
            ),
            Self::TooFast => {
                write!(f, "the pulse is not used: it comes more than once a second; set the receiver to 1 Hz")
            }
            Self::WrongEdge(better) => {
                write!(
                    f,
                    "the pulse is not used: its other edge starts the second; set pps_edge = \"{}\"",
                    better.name()
                )
            }
            Self::Irregular => {
                write!(f, "the pulse is not used: it does not come at steady one-second intervals")
            }
            Self::NotLocked => {
                write!(
                    f,
                    "the pulse is not used: the receiver says that it is not locked to the satellites; check the antenna's view of the sky"
                )
            }
            Self::Slipped => {
                write!(f, "the pulse is not used: it has moved against the receiver's time messages")
            }
        }
    }
}
