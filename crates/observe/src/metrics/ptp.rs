//! Metrics of the PTP port, and of a pulse that a network card stamps.

use skytick_engine::Status;
use skytick_ptp::{Counters, PortState};

use super::Families;
use super::sources::parts;

pub(super) fn add(out: &mut Families, status: &Status) {
    let port = &Vec::from_iter(status.ptp.as_ref().map(|port| (Vec::new(), port)));
    out.words(
        port,
        ("ptp_state", "1 for the PTP port's state: master, passive, listening or faulty."),
        ("state", &PortState::ALL.map(PortState::name)),
        |it| Some(it.state.name().into()),
    );
    out.each(
        port,
        "ptp_clock_class",
        "The clock class: 6 while locked to a receiver, and 7 in holdover.",
        |it| it.clock_class.map(f64::from),
    );
    out.each(port, "ptp_clock_accuracy_seconds", "The accuracy that is announced.", |it| it.clock_accuracy_s);
    out.each(port, "ptp_error_bound_seconds", "The most that a PTP timestamp is off.", |it| it.error_bound_s);
    out.words(
        port,
        ("ptp_timestamping", "1 for who stamps PTP's packets: hardware or kernel."),
        ("by", &["hardware", "kernel"]),
        |it| it.timestamping.clone(),
    );
    out.each(port, "ptp_card_pulse", "1 while PTP's time comes straight from the pulse on its card.", |it| {
        Some(f64::from(it.uses_card_pulse))
    });

    let counters = status.ptp.as_ref().map(|port| port.counters);
    let labelled = |label, (word, count): (&str, u64)| (vec![(label, word.to_owned())], count as f64);
    let sent = counters.into_iter().flat_map(sent).map(|count| labelled("message", count));
    out.series("ptp_sent_total", "PTP messages that were sent.", sent);
    let dropped = counters.into_iter().flat_map(dropped).map(|count| labelled("reason", count));
    out.series("ptp_dropped_total", "PTP messages that were not heeded, or had no timestamp.", dropped);

    let cards = &parts(status, |source| source.receiver.as_ref()?.phc.as_ref());
    out.each(cards, "phc_pulses_total", "Pulses that the network card has stamped.", |it| {
        Some(it.pulses as f64)
    });
    out.each(cards, "phc_working", "1 while the card stamps the pulse.", |it| {
        Some(f64::from(it.fault.is_none()))
    });
    out.each(
        cards,
        "phc_preferred",
        "1 while the system clock and NTP take this receiver's pulse from the card.",
        |it| Some(f64::from(it.is_preferred)),
    );
    out.each(cards, "phc_bracket_seconds", "How long a reading of the card's clock takes.", |it| {
        it.bracket_s
    });
    out.each(cards, "phc_jitter_seconds", "The pulse's jitter on the card's own clock.", |it| it.jitter_s);
}

fn sent(counters: Counters) -> [(&'static str, u64); 5] {
    [
        ("announce", counters.announces),
        ("sync", counters.syncs),
        ("follow_up", counters.follow_ups),
        ("delay_resp", counters.delay_responses),
        ("management", counters.management_responses),
    ]
}

fn dropped(counters: Counters) -> [(&'static str, u64); 4] {
    [
        ("denied", counters.denied),
        ("malformed", counters.malformed),
        ("rate_limited", counters.rate_limited),
        ("no_timestamp", counters.missed_timestamps),
    ]
}
