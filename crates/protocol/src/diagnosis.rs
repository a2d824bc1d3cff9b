//! Works out why a receiver's output gives no time. `status`, `doctor` and `decode` all say what this finds.

use std::fmt;

use skytick_time::{Raw, Span};

use super::{Counters, DateFault, PulseFault, Report};

/// What is wrong with the messages themselves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoTime {
    /// A time or date field does not have the form that NMEA 0183 gives it.
    MalformedField,
    PowerOnDate,
    NoDate,
    NoFix,
    BadPulse(PulseFault),
    /// Messages give the time, and none says whether there is a fix.
    FixUnstated,
    NoChecksums,
    /// Good messages come, and none of them states the time of a fix.
    OnlyOtherMessages,
    BadChecksums,
}

/// When each symptom was last seen.
#[derive(Clone, Debug, Default)]
pub struct Diagnosis {
    counters: Counters,
    frame: Option<Raw>,
    no_checksum: Option<Raw>,
    bad_checksum: Option<Raw>,
    malformed_field: Option<Raw>,
    power_on_date: Option<Raw>,
    fix_without_date: Option<Raw>,
    no_fix: Option<Raw>,
    /// The reason that came with the latest lack of a fix.
    pulse_fault: Option<PulseFault>,
    fix_unstated: Option<Raw>,
}

impl Diagnosis {
    /// An epoch speaks for this long: a little more than the slowest rate of output that is supported.
    const EPOCH_LIFETIME: Span = Span::from_secs(11);
    /// The search for the baud rate comes back to the right one within this time.
    const SENTENCE_LIFETIME: Span = Span::MINUTE;

    /// Takes the decoder's running totals.
    pub fn note_counters(&mut self, now: Raw, counters: Counters) {
        if counters.frames() > self.counters.frames() {
            self.frame = Some(now);
        }
        if counters.sentences_without_checksum > self.counters.sentences_without_checksum {
            self.no_checksum = Some(now);
        }
        if counters.damaged_sentences > self.counters.damaged_sentences {
            self.bad_checksum = Some(now);
        }
        self.counters = counters;
    }

    pub fn note_report(&mut self, now: Raw, report: &Report) {
        let symptom = match report {
            Report::DateFault(DateFault::MalformedField) => &mut self.malformed_field,
            Report::DateFault(DateFault::PowerOnDate) => &mut self.power_on_date,
            Report::Epoch(epoch) if !epoch.states_fix => &mut self.fix_unstated,
            Report::Epoch(epoch) if !epoch.valid => {
                self.pulse_fault = epoch.pulse_fault;
                &mut self.no_fix
            }
            Report::Epoch(epoch) if epoch.utc.is_none() && epoch.gps.is_none() => &mut self.fix_without_date,
            _ => return,
        };
        *symptom = Some(now);
    }

    /// For an epoch with a fix whose date the caller would not take.
    pub fn note_refused_date(&mut self, now: Raw, fault: DateFault) {
        self.note_report(now, &Report::DateFault(fault));
        self.fix_without_date = Some(now);
    }

    /// The cause, for a caller who has had no time lately. Nothing means that no message has come at all.
    pub fn cause(&self, now: Raw) -> Option<NoTime> {
        let is_recent = |seen: Option<Raw>| seen.is_some_and(|at| now - at < Self::EPOCH_LIFETIME);
        let has_fix = is_recent(self.fix_without_date) && self.fix_without_date >= self.no_fix;
        if !has_fix && is_recent(self.no_fix) {
            return Some(self.pulse_fault.map_or(NoTime::NoFix, NoTime::BadPulse));
        }
        if is_recent(self.malformed_field) {
            return Some(NoTime::MalformedField);
        }
        if has_fix && is_recent(self.power_on_date) {
            return Some(NoTime::PowerOnDate);
        }
        let was_seen = |seen: Option<Raw>| seen.is_some_and(|at| now - at < Self::SENTENCE_LIFETIME);
        if was_seen(self.no_checksum) {
            return Some(NoTime::NoChecksums);
        }
        if has_fix {
            return Some(NoTime::NoDate);
        }
        if is_recent(self.fix_unstated) {
            return Some(NoTime::FixUnstated);
        }
        if is_recent(self.frame) {
            return Some(NoTime::OnlyOtherMessages);
        }
        was_seen(self.bad_checksum).then_some(NoTime::BadChecksums)
    }
}

impl fmt::Display for NoTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::BadPulse(fault) => return fault.fmt(f),
            Self::MalformedField => {
                "its time or date field is malformed (NMEA needs hhmmss and ddmmyy, with leading zeros); update its firmware, or turn on UBX NAV-PVT"
            }
            Self::PowerOnDate => {
                "it has a fix, but still sends its power-on date; allow a few minutes for the satellites to send the real one"
            }
            Self::NoDate => "it has a fix but sends no date; turn on RMC or ZDA, or UBX NAV-PVT",
            Self::NoFix => "it has no fix; give the antenna a clear view of the sky, and allow a few minutes",
            Self::FixUnstated => {
                "it sends the time, but does not say whether it has a fix; turn on RMC or GGA, or UBX NAV-PVT"
            }
            Self::NoChecksums => {
                "its sentences have no checksum, so they cannot be trusted; turn checksums on in the receiver"
            }
            Self::OnlyOtherMessages => {
                "it sends messages, but none with the time of a fix; turn on RMC, or UBX NAV-PVT"
            }
            Self::BadChecksums => {
                "every sentence has a wrong checksum; check the wiring for noise, and that no other program reads the port"
            }
        })
    }
}
