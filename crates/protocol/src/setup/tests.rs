//! The dialogues against simulated receivers that obey, refuse, pretend, stay silent and reset.

use skytick_sim::receiver::frames::{Frame, Frames};
use skytick_sim::receiver::{Fix, Manner, Model, Receiver};
use skytick_time::{LeapTable, Tai};

use super::*;
use crate::ubx::id;
use crate::{Decoder, Epoch};

struct Line {
    receiver: Receiver,
    decoder: Decoder,
    setup: Setup,
    baud: Option<u32>,
    now: Tai,
    /// Of the last run.
    written: Vec<u8>,
    reports: Vec<Report>,
    longest_burst: usize,
}

impl Line {
    fn new(model: Model, baud: u32) -> Self {
        Self {
            receiver: Receiver::new(model, 1),
            decoder: Decoder::default(),
            setup: Setup::default(),
            baud: Some(baud),
            now: Tai::from_secs(1_781_524_800),
            written: Vec::new(),
            reports: Vec::new(),
            longest_burst: 0,
        }
    }

    fn run(&mut self, seconds: i64) -> &mut Self {
        let end = self.now + Span::from_secs(seconds);
        let leaps = LeapTable::built_in();
        (self.written, self.reports, self.longest_burst) = Default::default();
        while self.now < end {
            self.now = self.receiver.next_epoch(self.now);
            let now = Raw::from_nanos(self.now.nanos());
            let mut bytes = self.receiver.output(self.now, &leaps);
            self.longest_burst = self.longest_burst.max(bytes.len());
            while !bytes.is_empty() {
                let mut reports = Vec::new();
                self.decoder.push(now, &bytes, &mut reports);
                self.decoder.flush(&mut reports);
                reports.iter().for_each(|report| self.setup.hear(now, report));
                self.reports.extend(reports);
                let commands = self.setup.poll(now, self.receiver.commanded_baud.or(self.baud));
                bytes = self.receiver.input(&commands);
                self.written.extend(commands);
            }
        }
        self
    }

    fn last_epoch(&self) -> Epoch {
        let mut epochs = self
            .reports
            .iter()
            .filter_map(|report| if let Report::Epoch(epoch) = report { Some(*epoch) } else { None });
        epochs.next_back().unwrap()
    }

    fn has_ranges(&self) -> bool {
        self.reports.iter().any(|report| matches!(report, Report::Measurements { .. }))
    }

    fn has_sky(&self) -> bool {
        self.reports.iter().any(|report| matches!(report, Report::Sky(_)))
    }
}

#[test]
fn nothing_is_written_until_a_gnss_receiver_is_heard() {
    let mut setup = Setup::default();
    let mut decoder = Decoder::default();
    let mut reports = Vec::new();
    let depth_sounder = crate::nmea::frame("SDDBT,7.8,f,2.4,M,1.3,F");
    for second in 0..20 {
        decoder.push(Raw::from_secs(second), &[&depth_sounder[..], b"login: "].concat(), &mut reports);
        decoder.flush(&mut reports);
        reports.iter().for_each(|report| setup.hear(Raw::from_secs(second), report));
        assert!(setup.poll(Raw::from_secs(second), Some(9600)).is_empty());
    }
}

#[test]
fn a_ublox_as_shipped_comes_to_confirm_its_leap_count_and_is_then_left_alone() {
    let mut line = Line::new(Model::UbloxAsShipped, 38_400);
    line.receiver.rate_hz = 5;
    line.run(2).run(60);
    assert_eq!(line.setup.identity(), Some("u-blox 8 (simulated)"));
    assert_eq!(line.setup.outcome().to_string(), "set up for timing; it offers no ranges for the solver");
    assert_eq!((line.last_epoch().leap_count, line.receiver.rate_hz), (LeapCount::Confirmed, 1));
    assert!(line.written.is_empty() && line.has_sky());
}

#[test]
fn only_ram_is_written() {
    for model in [Model::Ublox, Model::UbloxRaw, Model::UbloxMeasx] {
        let mut count = 0;
        Frames::default().push(&Line::new(model, 115_200).run(2).written, |frame| {
            const CFG_CFG: [u8; 2] = [0x06, 0x09];
            count += 1;
            assert!(!matches!(frame, Frame::Ubx { id: CFG_CFG, .. }));
            assert!(!matches!(frame, Frame::Ubx { id: id::CFG_VALSET, payload } if payload[1] != 0x01));
        });
        assert!(count > 15);
    }
}

#[test]
fn the_messages_fit_the_line() {
    for (model, baud, ranges, sky) in [
        (Model::UbloxRaw, 115_200, true, true),
        (Model::UbloxMeasx, 38_400, true, true),
        (Model::UbloxMeasx, 9600, false, true),
        (Model::UbloxAsShipped, 9600, false, true),
        (Model::UbloxAsShipped, 4800, false, false),
        (Model::Mediatek, 9600, false, true),
        (Model::Mediatek, 4800, false, false),
    ] {
        let mut line = Line::new(model, baud);
        line.run(2).run(100);
        assert_eq!((line.has_ranges(), line.has_sky()), (ranges, sky), "{model:?} at {baud}");
        assert!(line.longest_burst < baud as usize / 10, "{model:?} at {baud}: {}", line.longest_burst);
    }
}

#[test]
fn the_baud_rate_is_raised_only_if_that_is_allowed_and_brings_ranges() {
    for (model, setup, raised) in [
        (Model::UbloxMeasx, Setup::with_free_baud_rate(), Some(38_400)),
        (Model::UbloxMeasx, Setup::default(), None),
        (Model::UbloxAsShipped, Setup::with_free_baud_rate(), None),
    ] {
        let mut line = Line { setup, ..Line::new(model, 9600) };
        line.run(4).run(10);
        assert_eq!((line.receiver.commanded_baud, line.has_ranges()), (raised, raised.is_some()));
    }
}

#[test]
fn trimming_drops_the_ranges_and_then_the_sky() {
    let mut line = Line::new(Model::UbloxRaw, 115_200);
    line.run(20);
    for sky in [true, false] {
        line.setup.trim(Raw::from_nanos(line.now.nanos()));
        line.run(1).run(20);
        assert_eq!((line.has_ranges(), line.has_sky(), line.last_epoch().valid), (false, sky, true));
    }
    assert!(line.setup.outcome().to_string().contains("trimmed to fit the serial port"));
}

#[test]
fn an_unwilling_receiver_is_named_and_not_pestered() {
    for (manner, words) in [
        (Manner::Refuses, "it refused one fix a second, RMC, GGA, NAV-TIMEGPS"),
        (Manner::IgnoresSettings, "it does not answer commands"),
        (Manner::Silent, "does not say what it is"),
        (Manner::Pretends, "does not obey them"),
    ] {
        let mut line = Line::new(Model::UbloxAsShipped, 9600);
        line.receiver.manner = manner;
        line.run(500).run(600);
        assert!(line.setup.outcome().to_string().contains(words), "{}", line.setup.outcome());
        assert!(line.written.is_empty() && line.last_epoch().valid, "{manner:?}");
    }
}

#[test]
fn a_reset_is_noticed_with_or_without_a_banner() {
    for (model, quietly) in
        [(Model::UbloxAsShipped, false), (Model::UbloxAsShipped, true), (Model::Mediatek, false)]
    {
        let mut line = Line::new(model, 9600);
        line.receiver.tells_leap_count = true;
        line.run(30).receiver.reset(quietly);
        line.receiver.fix = Fix::NoTime;
        assert_eq!(line.run(1).last_epoch().leap_count, LeapCount::Unstated);
        line.receiver.fix = Fix::Good;
        assert_eq!(line.run(8).last_epoch().leap_count, LeapCount::Confirmed, "{model:?}");
    }
}

#[test]
fn a_mediatek_is_asked_for_its_leap_count() {
    let mut line = Line::new(Model::Mediatek, 9600);
    line.receiver.tells_leap_count = true;
    line.receiver.faults.stale_leap_count_s = Some(16);
    let epoch = line.run(4).last_epoch();
    assert_eq!((epoch.leap_count, epoch.gps_minus_utc_s), (LeapCount::Unconfirmed, Some(16)));

    // Firmware that refuses the sentence may still answer the query.
    let mut line = Line::new(Model::Mediatek, 9600);
    line.receiver.tells_leap_count = true;
    line.receiver.manner = Manner::Refuses;
    let epoch = line.run(4).last_epoch();
    assert_eq!((epoch.leap_count, epoch.gps_minus_utc_s), (LeapCount::Unstated, Some(18)));
}

#[test]
fn the_pulse_keeps_its_owners_cable_delay_and_polarity() {
    let mut owners = [0; 32];
    // 120 ns of cable; 10 Hz by frequency and duty cycle on the GPS grid, falling edge.
    owners[4] = 120;
    owners[8] = 10;
    owners[28] = 0xAF;
    let sent = &ublox::pulse(Some(owners))[6..38];
    assert_eq!((sent[4], &sent[8..12], sent[28]), (120, &1_000_000_u32.to_le_bytes()[..], 0x37));
}
