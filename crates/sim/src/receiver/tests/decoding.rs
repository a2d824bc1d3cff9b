//! What the decoder makes of each model's bytes, whole and damaged.

use super::*;

#[test]
fn every_model_gives_one_epoch_for_each_at_any_rate_and_offset() {
    for model in [
        Model::Mediatek,
        Model::UbloxAsShipped,
        Model::Ublox,
        Model::UbloxRaw,
        Model::UbloxMeasx,
        Model::Minimal,
    ] {
        for (rate_hz, offset_ms) in [(1, 0), (1, 799), (5, 0), (10, 30)] {
            let mut bench = Bench::at(model, NEW_YEAR_2017 - 3);
            bench.receiver.rate_hz = rate_hz;
            bench.receiver.epoch_offset = Span::from_millis(offset_ms);
            bench.run(7);
            let epochs = bench.epochs();
            assert_eq!(epochs.len() as u64, bench.receiver.epochs, "{model:?}");
            for epoch in epochs {
                let truth = Tai::from_nanos(epoch.arrived.nanos());
                assert!(epoch.valid);
                assert_eq!(epoch.tai(&bench.leaps), Some(truth));
                assert_eq!(epoch.utc, (model != Model::Minimal).then(|| bench.leaps.to_utc(truth)));
            }
        }
    }
}

#[test]
fn no_kind_of_lost_fix_is_valid() {
    for model in [Model::Mediatek, Model::Ublox, Model::Minimal] {
        for fix in [Fix::Lost, Fix::LostButRmcValid, Fix::NoTime] {
            let mut bench = Bench::after(model, 3);
            bench.receiver.fix = fix;
            bench.run(4);
            assert_eq!(
                bench.epochs().iter().map(|epoch| epoch.valid).collect::<Vec<_>>(),
                [false; 4],
                "{model:?} {fix:?}"
            );
        }
    }
}

#[test]
fn a_stale_leap_count_spoils_the_label_and_not_gps_time() {
    let mut bench = Bench::at(Model::Ublox, JUNE_2026);
    bench.receiver.faults.stale_leap_count_s = Some(16);
    bench.run(1);
    let epoch = bench.epochs()[0];
    assert_eq!((epoch.leap_count, epoch.gps_minus_utc_s), (LeapCount::Unconfirmed, Some(16)));
    assert_eq!(bench.leaps.to_tai(epoch.utc.unwrap()), bench.now + Span::from_secs(2));
    assert_eq!(epoch.tai(&bench.leaps), Some(bench.now));
    assert!(!bench.reports.iter().any(|report| matches!(report, Report::Leap(_))));
}

#[test]
fn flags_sky_and_sawtooth_reach_the_reports() {
    let mut bench = Bench::after(Model::Ublox, 4);
    bench.receiver.sawtooth_step = Span::from_nanos(21);
    bench.receiver.faults.jamming_flag = true;
    bench.receiver.faults.antenna_open = true;
    bench.run(2);
    let next = bench.receiver.pulse_error(bench.now + Span::SECOND);
    let has = |wanted: &dyn Fn(&Report) -> bool| bench.reports.iter().any(wanted);
    assert!(
        next != Span::ZERO
            && has(&|report| matches!(report, Report::NextPulse(pulse) if pulse.correction == -next))
    );
    assert!(has(&|report| *report == Report::Antenna(Antenna::Open)));
    assert!(has(
        &|report| matches!(report, Report::Jamming(jamming) if jamming.state == Interference::Warning)
    ));
    assert!(has(
        &|report| matches!(report, Report::Sky(sky) if sky.len() > 6 && sky.iter().all(|view| view.used))
    ));
}

#[test]
fn damaged_frames_with_good_checksums_never_panic() {
    use skytick_protocol::{nmea, rtcm, ubx};
    let mut random = fastrand::Rng::with_seed(3);
    for model in [Model::Mediatek, Model::UbloxRaw, Model::UbloxMeasx, Model::Rtcm] {
        let mut bench = Bench::after(model, 5);
        let mut found = 0;
        for _ in 0..1500 {
            bench.now += Span::SECOND;
            let mut bytes = Vec::new();
            let mut reports = Vec::new();
            Frames::default().push(&bench.receiver.output(bench.now, &bench.leaps), |frame| {
                let mut damage = |body: &[u8], alphabet: &[u8]| {
                    let mut body = body.to_vec();
                    for _ in 0..random.usize(..4) {
                        let at = random.usize(..body.len());
                        body[at] = *random.choice(alphabet).unwrap_or(&random.u8(..));
                    }
                    body.truncate(if random.u8(..) < 20 { random.usize(..body.len()) } else { body.len() });
                    body
                };
                bytes.extend(match frame {
                    Frame::Nmea(text) => {
                        nmea::frame(str::from_utf8(&damage(text.as_bytes(), b"0569,.-eAV")).unwrap())
                    }
                    Frame::Ubx { id, payload } => ubx::frame(id, &damage(payload, &[])),
                    Frame::Rtcm(payload) => rtcm::frame(&damage(payload, &[])),
                });
            });
            bench.decoder.push(Raw::from_nanos(bench.now.nanos()), &bytes, &mut reports);
            reports.iter().for_each(|report| bench.navigate(report));
            found += reports.len();
            assert!(bench.solution.iter().all(|solution| solution.position.norm() < 7e6));
        }
        assert!(found > 1000);
    }
}

#[test]
fn tsip_is_not_found_in_noise_or_in_other_protocols() {
    let mut random = fastrand::Rng::with_seed(22);
    // Noise that is full of the bytes that TSIP's envelope and ids are made of.
    let mut bytes: Vec<u8> = (0..2_000_000)
        .map(|_| random.choice([0x10, 0x03, 0x8F, 0xAB, 0xAC, 0x46, 0x4B, random.clone().u8(..)]).unwrap())
        .collect();
    for model in WITH_RANGES {
        let mut receiver = Receiver::new(model, 1);
        bytes.extend(
            (0..600).flat_map(|second| {
                receiver.output(Tai::from_secs(JUNE_2026 + second), &LeapTable::built_in())
            }),
        );
    }
    let mut decoder = Decoder::default();
    decoder.push(Raw::default(), &bytes, &mut Vec::new());
    assert!(skytick_protocol::frames_by_name(decoder.counters()).contains(&(0, "TSIP packet")));
}

#[test]
fn no_wrong_bit_in_a_tsip_timing_packet_gives_a_wrong_time_of_day() {
    let time = Tai::from_secs(JUNE_2026);
    let burst = Receiver::new(Model::Thunderbolt, 1).output(time, &LeapTable::built_in());
    let fixes = |bytes: &[u8]| {
        let mut decoder = Decoder::default();
        let mut reports = Vec::new();
        decoder.push(Raw::default(), bytes, &mut reports);
        decoder.flush(&mut reports);
        let time =
            |report| if let Report::Epoch(Epoch { valid: true, gps, .. }) = report { gps } else { None };
        Vec::from_iter(reports.into_iter().filter_map(time).map(|gps| gps.time_of_week()))
    };
    let right = GpsTime::from_tai(time).time_of_week();
    assert_eq!(fixes(&burst), [right]);
    assert_eq!(fixes(&burst[..burst.len() - 60]), [], "the primary packet alone is no fix");
    for bit in 0..burst.len() * 8 {
        let mut damaged = burst.clone();
        damaged[bit / 8] ^= 1 << (bit % 8);
        assert!(fixes(&damaged).iter().all(|&time| time == right), "bit {bit}");
    }
}
