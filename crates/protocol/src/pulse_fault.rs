//! What a timing receiver can say against its own pulse, and what to do about each.

use std::fmt;

/// Why a receiver that has its satellites says that its pulse does not mark the second. That second is no fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PulseFault {
    /// It gives no reason.
    Bad,
    RaimAlarm,
    CriticalAlarm,
    TestMode,
    PositionInDoubt,
    /// It is set to come so long after the second that the messages could be about either pulse.
    LargeOffset,
    /// The rest are the states of a GPSDO whose oscillator does not follow the satellites.
    WarmingUp,
    Holdover,
    ManualHoldover,
    Recovering,
    NotDisciplining,
}

impl fmt::Display for PulseFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bad => "it says that its PPS is bad; if that lasts, restart it",
            Self::RaimAlarm => {
                "its time RAIM has raised an alarm; if that lasts, check its stored position and its alarm limit"
            }
            Self::CriticalAlarm => "it reports a critical alarm of its hardware; check its power supply and oscillator",
            Self::TestMode => "it is in test mode; restart it",
            Self::PositionInDoubt => "it doubts its stored position, as after a move; make it survey again",
            Self::LargeOffset => {
                "its PPS is set to come over 1 ms after the second; set @@Ay to 0, as skytick does unless configure = false"
            }
            Self::WarmingUp => "the GPSDO is warming up; allow it some minutes",
            Self::Holdover => "the GPSDO is in holdover, though it tracks satellites; allow it some minutes",
            Self::ManualHoldover => "the GPSDO has been put in manual holdover; end that, or restart it",
            Self::Recovering => "the GPSDO is recovering from holdover; allow it some minutes",
            Self::NotDisciplining => "the GPSDO is not disciplining its oscillator; turn that on, or restart it",
        })
    }
}
