//! Holds each decoder to the table of what its family can warn of, and the alarms of TSIP to their bits.

use std::collections::BTreeSet;

use skytick_protocol::{Family, Flag, Reply, Setup, tsip};

use super::super::burst::fill;
use super::*;

fn flags_in(report: &Report) -> Vec<Flag> {
    let flags = match report {
        Report::Epoch(epoch) => vec![
            epoch.pending_leap_s.is_some_and(|step_s| step_s != 0).then_some(Flag::LeapNotice),
            epoch.pulse_fault.map(|_| Flag::BadPulse),
            epoch.spoofed.then_some(Flag::Spoofing),
        ],
        Report::Leap(news) => vec![news.announcement().map(|_| Flag::LeapNotice)],
        Report::PulseNotLocked { .. } => vec![Some(Flag::BadPulse)],
        Report::Jamming(jamming) => vec![(jamming.state > Interference::None).then_some(Flag::Jamming)],
        Report::Antenna(antenna) => vec![(*antenna != Antenna::Ok).then_some(Flag::Antenna)],
        _ => Vec::new(),
    };
    flags.into_iter().flatten().collect()
}

/// Sets the receiver up and listens for a minute, with one thing wrong or none.
fn listen(model: Model, wrong: Option<Flag>) -> (Option<Family>, BTreeSet<Flag>) {
    const JUNE_2028: i64 = 1_845_000_000;
    let mut leaps = LeapTable::built_in();
    let start = leaps.unix_to_tai(UnixTime::from_secs(JUNE_2028));
    let mut receiver = Receiver::new(model, 1);
    match wrong {
        Some(Flag::LeapNotice) => leaps
            .learn(start, LeapNews::Announced { midnight: UnixTime::from_secs(1_846_022_400), step_s: 1 }),
        Some(Flag::BadPulse) => receiver.faults.is_pulse_unlocked = true,
        Some(Flag::Spoofing) => receiver.faults.spoofing_flag = true,
        Some(Flag::Jamming) => receiver.faults.jamming_flag = true,
        Some(Flag::Antenna) => receiver.faults.antenna_open = true,
        None => {}
    }
    let (mut decoder, mut setup) = (Decoder::default(), Setup::default());
    let (mut family, mut flags) = (None, BTreeSet::new());
    for second in 0..60 {
        let now = Raw::from_secs(second);
        let mut reports = Vec::new();
        decoder.push(now, &receiver.output(start + Span::from_secs(second), &leaps), &mut reports);
        decoder.flush(&mut reports);
        decoder.push(now, &receiver.input(&setup.poll(now, None)), &mut reports);
        for report in &reports {
            setup.hear(now, report);
            flags.extend(flags_in(report));
            if let Report::Reply(Reply::Identity(identity)) = report {
                family = Some(identity.family);
            }
        }
    }
    (family, flags)
}

#[test]
fn each_decoder_gives_the_flags_of_its_family_and_no_other() {
    use Model::*;
    for model in
        [UbloxAsShipped, UbloxMeasx, Mediatek, Casic, Lc29h, Thunderbolt, Res720, OncoreUt, OncoreM12, Rtcm]
    {
        let (family, flags) = listen(model, None);
        assert_eq!((family.is_some(), flags), (model != Rtcm, BTreeSet::new()), "{model:?}");
        let listed = family.map_or(&[][..], Family::flags);
        for flag in [Flag::LeapNotice, Flag::BadPulse, Flag::Spoofing, Flag::Jamming, Flag::Antenna] {
            let expected = BTreeSet::from_iter(listed.contains(&flag).then_some(flag));
            assert_eq!(listen(model, Some(flag)).1, expected, "{model:?} with {flag:?}");
        }
    }
}

/// For each bit of a field that has some effect: its mask, whether the second is a fix, and the flags.
fn effects(bits: u32, packets: impl Fn(u32) -> Vec<Vec<u8>>) -> Vec<(u32, bool, Vec<Flag>)> {
    let effect = |mask: u32| {
        let bytes: Vec<u8> = packets(mask).iter().flat_map(|packet| tsip::frame(packet)).collect();
        let (mut decoder, mut reports) = (Decoder::default(), Vec::new());
        for second in 0..20 {
            reports.clear();
            decoder.push(Raw::from_secs(second), &bytes, &mut reports);
        }
        let is_fix = reports.iter().any(|report| matches!(report, Report::Epoch(epoch) if epoch.valid));
        (mask, is_fix, Vec::from_iter(reports.iter().flat_map(flags_in)))
    };
    (0..bits).map(|bit| effect(1 << bit)).filter(|(_, is_fix, flags)| !is_fix || !flags.is_empty()).collect()
}

/// The offsets and masks are those of gpsd's driver_tsip.c, which counts from the byte after the id.
#[test]
fn each_bit_of_classic_tsips_alarms_has_its_effect() {
    let packets = |offset: usize, bytes: &[u8]| {
        let primary = fill(18, &[(0, &[0x8F, 0xAB]), (6, &[0x09, 0x60, 0, 18])]);
        vec![primary, fill(69, &[(0, &[0x8F, 0xAC]), (1 + offset, bytes)])]
    };
    let expected = [
        (0x002, true, vec![Flag::Antenna]),
        (0x004, true, vec![Flag::Antenna]),
        (0x008, false, vec![]),
        (0x010, false, vec![Flag::BadPulse]),
        (0x080, true, vec![Flag::LeapNotice]),
        (0x100, false, vec![Flag::BadPulse]),
        (0x200, false, vec![Flag::BadPulse]),
    ];
    assert_eq!(effects(16, |mask| packets(10, &(mask as u16).to_be_bytes())), expected);
    assert_eq!(effects(8, |mask| packets(14, &[mask as u8])), [(1, false, vec![Flag::BadPulse])]);
}

#[test]
fn each_bit_of_tsip_v1s_alarms_has_its_effect() {
    let packet = |id: [u8; 2], length: usize, fields: &[(usize, &[u8])]| {
        let mut packet = fill(length - 1, fields);
        packet[..5].copy_from_slice(&[id[0], id[1], 0, length as u8 - 4, 2]);
        packet.push(packet.iter().fold(0, |sum, byte| sum ^ byte));
        packet
    };
    let packets = |offset: usize, alarms: u32| {
        let timing = packet([0xA1, 0x00], 36, &[(9, &[0x09, 0x60]), (20, &[3, 0, 18])]);
        let alarms = packet([0xA3, 0x00], 22, &[(1 + offset, &alarms.to_be_bytes())]);
        vec![timing, alarms, packet([0xA3, 0x11], 33, &[])]
    };
    let minor =
        [(1, true, vec![Flag::Antenna]), (2, true, vec![Flag::Antenna]), (4, true, vec![Flag::LeapNotice])];
    assert_eq!(effects(32, |mask| packets(4, mask)), minor);
    let major = [
        (0x001, false, vec![]),
        (0x002, false, vec![Flag::BadPulse]),
        (0x080, true, vec![Flag::Spoofing]),
        (0x100, true, vec![Flag::Jamming]),
    ];
    assert_eq!(effects(32, |mask| packets(12, mask)), major);
    for insertion in [0x104, 0x204] {
        assert_eq!(effects(1, |_| packets(4, insertion)), [(1, true, vec![Flag::LeapNotice])]);
    }
}
