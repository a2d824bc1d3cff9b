//! Merges the messages of one navigation epoch, whichever protocols they come in.

mod piece;

use std::collections::VecDeque;

use self::piece::apart;
pub use self::piece::{FixStatus, MessageType, Piece};
use skytick_time::{GpsTime, Raw, Span, UtcLabel};

use super::{DateFault, Epoch, LeapCount, Report};

/// NMEA rounds to hundredths, where UBX has milliseconds.
const SAME_EPOCH: Span = Span::from_millis(9);
/// Measurements are tagged by the receiver's own clock, which strays a few milliseconds.
const SAME_EPOCH_AS_MEASUREMENTS: Span = Span::from_millis(20);
/// A date serves later epochs for this long, as some receivers send one only every few seconds.
const DATE_LIFE: Span = Span::from_secs(12);
/// Within this of midnight, some firmware pairs one day's time with the other day's date.
const MIDNIGHT_DOUBT: Span = Span::from_secs(2);
/// How long the answer to a query about the leap count stands: less than a cold start takes.
pub const LEAP_ANSWER_LIFE: Span = Span::from_secs(25);
/// After this many epochs without a word on the fix, the receiver is taken not to send one.
const SILENT_EPOCHS: u8 = 5;
/// Some receivers send one kind of sentence an epoch or two behind the others.
const REMEMBERED_EPOCHS: usize = 3;
/// An epoch's first message that comes again after this long starts another epoch, whatever time it states.
const REPEATED_AFTER: Span = Span::from_millis(500);
/// Without a fix, the time may be missing or stand still. A void message this long after the last is the next epoch's.
const NEXT_VOID_AFTER: Span = Span::from_millis(900);

/// What the receiver said when it was asked for its leap-second count.
#[derive(Clone, Copy)]
struct LeapAnswer {
    arrived: Raw,
    trust: LeapCount,
    gps_minus_utc_s: i32,
}

/// Where a piece belongs.
#[derive(PartialEq, Eq)]
enum Placed {
    /// It has been merged into the current epoch, or adds nothing to it.
    InCurrentEpoch,
    InAnotherEpoch,
}

/// The latest epoch. It stays after it is reported, so that stragglers are known for what they are.
struct Current {
    said: Piece,
    arrived: Raw,
    first_message: MessageType,
    reported: bool,
    reported_fix: bool,
    /// As it stood when the epoch began. A later answer may be about a later label.
    leap_answer: Option<LeapAnswer>,
}

#[derive(Default)]
pub struct Assembler {
    current: Option<Current>,
    /// The epochs before it that were reported with a date.
    earlier: VecDeque<Piece>,
    /// The first GPS time since the current epoch began that could not be matched with its UTC.
    unmatched: Option<Span>,
    /// The label of the last epoch that stated its own date, unless the fix was lost since.
    dated: Option<UtcLabel>,
    gps_minus_utc_s: Option<i32>,
    leap_answer: Option<LeapAnswer>,
    measured: Option<(Raw, Span)>,
    /// What came too late for the last epoch, and counts against the next.
    late_void: bool,
    late_spoofed: bool,
    fix_stated_within: u8,
    /// For so many more epochs, a fix counts only with a count of satellites.
    count_awaited_for: u8,
}

impl Assembler {
    pub fn add(&mut self, arrived: Raw, message: MessageType, mut piece: Piece, out: &mut Vec<Report>) {
        if piece.remove_power_on_date() {
            out.push(Report::DateFault(DateFault::PowerOnDate));
        }
        self.gps_minus_utc_s = piece.gps_minus_utc_s.or(self.gps_minus_utc_s);
        if self.place(arrived, message, piece) == Placed::InCurrentEpoch {
            return;
        }
        if self.earlier.iter().any(|earlier| piece.completes(earlier)) {
            self.late_void |= piece.denies_fix();
            return self.keep_date(&piece);
        }
        self.close(out);
        self.retire_current();
        self.begin(arrived, message, piece);
    }

    fn place(&mut self, arrived: Raw, message: MessageType, piece: Piece) -> Placed {
        let Some(current) = &mut self.current else { return Placed::InAnotherEpoch };
        let elapsed = arrived - current.arrived;
        let is_void = piece.denies_fix() && current.said.denies_fix();
        let is_next_void = is_void && elapsed > NEXT_VOID_AFTER;
        let is_repeat = message == current.first_message && elapsed > REPEATED_AFTER;
        match current.said.coincides(&piece, self.gps_minus_utc_s, SAME_EPOCH) {
            Some(true) if is_repeat || (is_next_void && piece.fix == FixStatus::NoFix) => {
                Placed::InAnotherEpoch
            }
            Some(true) => {
                current.said.merge(piece);
                self.late_spoofed |= current.reported && piece.spoofed;
                Placed::InCurrentEpoch
            }
            // A sentence with empty fields beside UBX with a time.
            Some(false) if piece.is_timeless() && is_void && !is_next_void => Placed::InCurrentEpoch,
            Some(false) => Placed::InAnotherEpoch,
            // The two cannot be matched up, and to report both would double the epoch. UTC it is.
            None if piece.time_of_day.is_some() => {
                current.reported = true;
                Placed::InAnotherEpoch
            }
            None if self.unmatched.is_none() || self.unmatched == piece.time_of_week => {
                self.unmatched = piece.time_of_week;
                Placed::InCurrentEpoch
            }
            // A second GPS time with no UTC between: the NMEA has stopped.
            None => Placed::InAnotherEpoch,
        }
    }

    fn retire_current(&mut self) {
        let Some(Current { said, reported_fix, .. }) = self.current.take() else { return };
        self.late_void |= reported_fix && !said.has_fix();
        if said.states_fix() && self.label(&said).is_some() {
            self.earlier.push_back(said);
        }
        self.earlier.drain(..self.earlier.len().saturating_sub(REMEMBERED_EPOCHS));
        self.keep_date(&said);
    }

    fn begin(&mut self, arrived: Raw, first_message: MessageType, mut said: Piece) {
        self.unmatched = None;
        let measured = self.measured.take().filter(|&(at, time_of_week)| {
            let tag = Piece { time_of_week: Some(time_of_week), ..Piece::default() };
            at <= arrived
                && said.coincides(&tag, self.gps_minus_utc_s, SAME_EPOCH_AS_MEASUREMENTS) == Some(true)
        });
        said.spoofed |= std::mem::take(&mut self.late_spoofed);
        if std::mem::take(&mut self.late_void) {
            said.fix = FixStatus::NoFix;
        }
        self.current = Some(Current {
            said,
            arrived: measured.map_or(arrived, |(at, _)| at),
            first_message,
            reported: false,
            reported_fix: false,
            leap_answer: self.leap_answer,
        });
    }

    /// GSA has no time of its own, so it belongs to the epoch that it comes in.
    pub fn note_other_constellations(&mut self) {
        if let Some(current) = &mut self.current {
            current.said.uses_other_constellations = true;
        }
    }

    /// Measurements may lead an epoch's burst, and then the epoch arrived when they did.
    pub fn note_measurements(&mut self, arrived: Raw, time_of_week: Span) {
        if self.measured.is_none_or(|(_, last)| (last - time_of_week).abs() > SAME_EPOCH_AS_MEASUREMENTS) {
            self.measured = Some((arrived, time_of_week));
        }
    }

    /// For messages that speak of the leap count but belong to no epoch.
    pub fn note_leap_count(&mut self, arrived: Raw, trust: LeapCount, gps_minus_utc_s: i32) {
        self.leap_answer = Some(LeapAnswer { arrived, trust, gps_minus_utc_s });
    }

    pub fn note_restart(&mut self) {
        self.leap_answer = None;
        self.gps_minus_utc_s = None;
        self.dated = None;
    }

    pub fn close(&mut self, out: &mut Vec<Report>) {
        let Some(current) = self.current.as_mut().filter(|current| !current.reported) else { return };
        current.reported = true;
        current.reported_fix = current.said.has_fix();
        let Current { mut said, arrived, leap_answer, .. } = *current;
        if said.states_fix() {
            self.fix_stated_within = SILENT_EPOCHS;
        } else if self.fix_stated_within > 0 {
            // A ZDA with a time of its own, or what is left of a damaged burst. It must not pass for a lost fix.
            self.fix_stated_within -= 1;
            return;
        }
        // Some receivers keep RMC valid without a fix. An epoch whose GGA was damaged must not pass for its return.
        if said.satellites_used.is_some() {
            self.count_awaited_for = if said.has_fix() { 0 } else { SILENT_EPOCHS };
        } else if said.has_fix() && self.count_awaited_for > 0 {
            self.count_awaited_for -= 1;
            return;
        }
        let valid = said.has_fix();
        // A receiver that restarts unnoticed loses its fix too, and comes back with the firmware's count.
        if !valid {
            self.leap_answer = None;
        }
        if let Some(answer) = leap_answer
            && valid
            && arrived - answer.arrived < LEAP_ANSWER_LIFE
            && said.leap_count == LeapCount::Unstated
            && said.gps_minus_utc_s.is_none_or(|sent| sent == answer.gps_minus_utc_s)
        {
            said.leap_count = answer.trust;
            said.gps_minus_utc_s = Some(answer.gps_minus_utc_s);
        }
        out.push(Report::Epoch(Epoch {
            arrived,
            utc: self.label(&said),
            gps: said.week.zip(said.time_of_week).map(|(week, time)| GpsTime::from_week(week, time)),
            valid,
            states_fix: said.states_fix(),
            leap_count: said.leap_count,
            gps_minus_utc_s: said.gps_minus_utc_s,
            // A count of none beside a fix is that of GPS alone.
            satellites_used: said.satellites_used.filter(|&count| count > 0 || !valid),
            position: said.position.filter(|position| valid && position.is_plausible()),
            spoofed: said.spoofed,
            pulse_fault: said.pulse_fault.filter(|_| said.has_satellites_fix()),
            pending_leap_s: said.pending_leap_s,
        }));
    }

    fn keep_date(&mut self, said: &Piece) {
        if said.denies_fix() {
            self.dated = None;
        } else if said.date.is_some() {
            self.dated = self.label(said);
        }
    }

    fn label(&self, said: &Piece) -> Option<UtcLabel> {
        let time_of_day = said.time_of_day?;
        let carried = self.dated.and_then(|last| match time_of_day - last.time_of_day {
            step if step.abs() < DATE_LIFE => Some(last.date),
            step if step + Span::DAY < DATE_LIFE => last.date.succ_opt(),
            _ => None,
        });
        let date = match (said.date, carried) {
            (Some(sent), Some(carried))
                if (sent - carried).num_days().abs() == 1
                    && apart(time_of_day, Span::ZERO, Span::DAY) < MIDNIGHT_DOUBT =>
            {
                carried
            }
            (sent, carried) => sent.or(carried)?,
        };
        Some(UtcLabel { date, time_of_day })
    }
}
