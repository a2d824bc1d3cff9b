//! Checks the seconds that the receivers count by themselves, and their serial delays, against the other sources.

use super::receiver::Receiver;
use crate::clock::{Estimate, SampleKind, Timescale};
use crate::source::{Selector, SourceId};
use crate::time::{Span, Tai};

pub fn cross_check(receivers: &mut [Receiver], timescale: &Timescale, selector: &Selector) {
    let is_pps_only = |source| receivers.iter().any(|it| it.id() == source && it.is_pps_only());
    let naming: Vec<_> = selector.estimates().filter(|(source, _)| !is_pps_only(*source)).collect();
    let unheeded: Vec<_> =
        selector.unheeded_estimates().filter(|(source, _)| !is_pps_only(*source)).collect();
    // A PPS without messages must not go on confirming the clock that names its seconds, once all others disagree.
    let all_contradict_clock = naming.iter().all(|(_, it)| names_another_second(it, timescale.tai_at(it.at)));
    for receiver in receivers {
        if let (true, Some((_, estimate))) = (all_contradict_clock, naming.first()) {
            receiver.outrank_clock(estimate.at);
        }
        // It may be a falseticker by now, for this very reason.
        let assessment = selector.assessment(receiver.id());
        let Some(own) = assessment.estimate else { continue };
        let others = other_than(receiver.id(), &naming);
        if let Some(late) = receiver.whole_seconds_late()
            && is_count_refuted(own.time, own.time - late, &others, &other_than(receiver.id(), &unheeded))
        {
            receiver.drop_count();
        }
        if others.is_empty() {
            continue;
        }
        let is_contradicted = assessment.kind == Some(SampleKind::Serial)
            && others.iter().all(|other| !other.agrees_with(&own));
        receiver.review_serial_delay(own.at, is_contradicted);
    }
}

/// Whether an estimate shows that `time`, at the same instant, is in another second.
fn names_another_second(estimate: &Estimate, time: Tai) -> bool {
    (estimate.time - time).abs() > estimate.bound + Span::SECOND / 2
}

/// Late messages and a count that is whole seconds fast look alike. Returns whether other sources show that it is the count.
///
/// A `trusted` receiver outvotes all that disagree with it, and a small `max_error_s` takes the vote from servers that can
/// still tell the second. So an `unheeded` source counts too, if it names the very second that the messages do, and no
/// voter denies that.
fn is_count_refuted(by_count: Tai, by_messages: Tai, voters: &[Estimate], unheeded: &[Estimate]) -> bool {
    let denies_count = |other: &Estimate| names_another_second(other, by_count);
    let denies_messages = |other: &Estimate| names_another_second(other, by_messages);
    let do_voters_refute = !voters.is_empty() && voters.iter().all(denies_count);
    let has_unheeded_witness = unheeded.iter().any(|other| denies_count(other) && !denies_messages(other));
    do_voters_refute || (has_unheeded_witness && !voters.iter().any(denies_messages))
}

/// The estimates of the sources other than `receiver`.
fn other_than(receiver: SourceId, estimates: &[(SourceId, Estimate)]) -> Vec<Estimate> {
    estimates.iter().filter(|(source, _)| *source != receiver).map(|&(_, estimate)| estimate).collect()
}
