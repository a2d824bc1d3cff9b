//! The published mapping from the raw oscillator to UTC, with its error bound.
//!
//! It is a small immutable value that ages by itself, so a stuck engine cannot leave a fresh-looking answer.

use serde::{Deserialize, Serialize};

use crate::{LeapState, Raw, Span, Tai, UnixTime};

/// RFC 5905's frequency tolerance. The bound grows this fast once the timescale is stale.
pub const PHI: f64 = 15e-6;
/// How long one source alone must contradict the clock's history before it is believed. RFC 5905 calls
/// this WATCH, and waits 900 s. Here the bound covers both sides meanwhile, and a PPS gives a sample each second.
pub const STEPOUT: Span = Span::from_secs(60);

/// How far the time can be trusted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum State {
    /// No source has given trustworthy time yet.
    Acquiring,
    /// A source is being followed.
    Locked,
    /// No source is being followed; the clock runs on what it has learned, and its bound grows.
    Holdover,
    /// The bound has passed the configured limit.
    Unsynchronised,
}

impl State {
    /// Whether the time is served to clients as synchronised.
    pub fn is_synchronised(self) -> bool {
        matches!(self, Self::Locked | Self::Holdover)
    }
}

impl std::fmt::Display for State {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Acquiring => "acquiring",
            Self::Locked => "locked",
            Self::Holdover => "holdover",
            Self::Unsynchronised => "unsynchronised",
        })
    }
}

/// Where our time comes from, as our own NTP packets state it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Origin {
    /// 1 on a receiver, and one more than a server that we follow.
    pub stratum: u8,
    pub reference_id: [u8; 4],
    /// The round trip to the primary reference. Half of it is part of the bound.
    pub root_delay: Span,
}

impl Origin {
    /// For time that is the group's own, and no longer known to be UTC.
    pub const LOCAL_ID: [u8; 4] = *b"GRP\0";
    /// No real chain of servers is this long. Routers, chrony and ntpd state such a stratum to serve their own clock.
    pub const LOCAL_STRATUM: u8 = 8;
    pub const NONE: Self = Self { stratum: 16, reference_id: *b"INIT", root_delay: Span::ZERO };
}

/// A leap second at the end of this UTC day.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LeapWarning {
    None,
    Insert,
    Delete,
}

/// A line through (`anchor`, `time`), plus a correction that is slewed in so that time never jumps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Timescale {
    pub anchor: Raw,
    pub time: Tai,
    /// TAI seconds for each raw second, minus one.
    pub rate: f64,
    /// What is still to be added at the anchor, and the (positive) rate at which that happens.
    pub slew: Span,
    pub slew_rate: f64,
    /// The bound at the anchor once the slew is done, and its growth in seconds a second.
    pub bound: Span,
    pub growth: f64,
    /// The part of the bound that allows for a falseticker, in our vote or in that of the server which we follow.
    pub widening: Span,
    /// Past this bound the time is unsynchronised.
    pub limit: Span,
    /// The state at the anchor.
    pub state: State,
    /// A successor is due before this instant. After it, `Locked` reads as `Holdover` and the bound grows faster.
    pub fresh_until: Raw,
    pub leap: LeapState,
    /// Whether NTP clients get leap seconds spread over the 24 hours from noon to noon.
    pub smear: bool,
    /// The stratum at which NTP clients are still served once the bound has passed the limit, if they are.
    pub local_stratum: Option<u8>,
    pub origin: Origin,
    /// Whether the time comes from a server's free-running clock, so that the bound says nothing about UTC.
    pub is_from_local_clock: bool,
    /// When a source last corrected the clock.
    pub reference_time: Tai,
}

/// The timescale at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    pub tai: Tai,
    pub utc: UnixTime,
    /// The true time is within this of `utc`. It means nothing while acquiring.
    pub bound: Span,
    pub state: State,
}

impl Reading {
    /// False for a clock that has only ever had a system clock's time.
    #[inline]
    pub fn is_bounded(&self) -> bool {
        self.state != State::Acquiring && self.bound < Span::MAX
    }
}

impl Timescale {
    /// Knows nothing: it runs on from `guess` and says that it is acquiring.
    pub fn acquiring(anchor: Raw, guess: Tai, leap: LeapState) -> Self {
        Self {
            anchor,
            time: guess,
            rate: 0.0,
            slew: Span::ZERO,
            slew_rate: 0.0,
            bound: Span::MAX,
            growth: 0.0,
            widening: Span::ZERO,
            limit: Span::ZERO,
            state: State::Acquiring,
            fresh_until: anchor,
            leap,
            smear: false,
            local_stratum: None,
            is_from_local_clock: false,
            origin: Origin::NONE,
            reference_time: guess,
        }
    }

    #[inline]
    fn slewed(&self, at: Raw) -> Span {
        let most = (at - self.anchor).max(Span::ZERO).scaled(self.slew_rate);
        self.slew.max(-most).min(most)
    }

    #[inline]
    pub fn tai_at(&self, at: Raw) -> Tai {
        let elapsed = at - self.anchor;
        self.time + elapsed + elapsed.scaled(self.rate) + self.slewed(at)
    }

    #[inline]
    pub fn read(&self, at: Raw) -> Reading {
        let stale_for = (at - self.fresh_until).max(Span::ZERO);
        let grown = (at - self.anchor).abs().nanos_f64() * self.growth + stale_for.nanos_f64() * PHI;
        let bound = self.bound + Span::from_nanos_f64(grown) + (self.slew - self.slewed(at)).abs();
        let state = match self.state {
            State::Acquiring => State::Acquiring,
            _ if bound > self.limit => State::Unsynchronised,
            State::Locked if stale_for > Span::ZERO => State::Holdover,
            state => state,
        };
        let tai = self.tai_at(at);
        Reading { tai, utc: self.leap.to_unix(tai), bound, state }
    }
}

impl Timescale {
    /// What NTP clients are told of where the time comes from; nothing if they are told not to use it.
    #[inline]
    pub fn served_origin(&self, state: State) -> Option<Origin> {
        let local = |stratum| Origin { stratum, reference_id: Origin::LOCAL_ID, root_delay: Span::ZERO };
        if state == State::Unsynchronised {
            self.local_stratum.map(local)
        } else {
            state.is_synchronised().then_some(self.origin)
        }
    }

    /// The time to put in an NTP packet: UTC, smeared if that is configured.
    ///
    /// With a smear, `leap` keeps naming a leap for twelve hours after it.
    #[inline]
    pub fn served(&self, time: Tai) -> UnixTime {
        let leap = match self.leap.next {
            Some(leap) if self.smear => leap,
            _ => return self.leap.to_unix(time),
        };
        let step = Span::from_secs(leap.step_s.into());
        let noon = leap.at - step.min(Span::ZERO) - Span::DAY / 2;
        let share = ((time - noon).secs_f64() / (Span::DAY + step).secs_f64()).clamp(0.0, 1.0);
        LeapState { next: None, ..self.leap }.to_unix(time) - step.scaled(share)
    }

    /// The leap that ends the present UTC day. Clients of a smear must not be told of it.
    #[inline]
    pub fn leap_warning(&self, time: Tai) -> LeapWarning {
        let Some(leap) = self.leap.next else { return LeapWarning::None };
        let day_start = leap.at - Span::DAY - Span::from_secs(leap.step_s.min(0).into());
        match leap.step_s {
            _ if !(day_start..leap.at).contains(&time) => LeapWarning::None,
            1.. => LeapWarning::Insert,
            _ => LeapWarning::Delete,
        }
    }
}
