//! Tells each receiver what the other sources say, so that it can check its seconds and its serial delay.

use skytick_clock::{Estimate, SampleKind};
use skytick_time::Timescale;

use super::receiver::Receiver;
use super::timing::OtherSources;
use crate::{Selector, SourceId};

pub fn cross_check(receivers: &mut [Receiver], timescale: &Timescale, selector: &Selector) {
    let is_pps_only = |source| receivers.iter().any(|it| it.id() == source && it.is_pps_only());
    let naming: Vec<_> = selector.estimates().filter(|(source, _)| !is_pps_only(*source)).collect();
    let unheeded: Vec<_> =
        selector.unheeded_estimates().filter(|(source, _)| !is_pps_only(*source)).collect();
    let Some(now) = naming.iter().chain(&unheeded).map(|(_, estimate)| estimate.at).next() else { return };
    // A PPS without messages must not go on confirming the clock that names its seconds, once all others disagree.
    let all_contradict_clock =
        !naming.is_empty() && naming.iter().all(|(_, it)| it.names_another_second(timescale.tai_at(now)));
    for receiver in receivers {
        if all_contradict_clock {
            receiver.outrank_clock(now);
        }
        let voters = other_than(receiver.id(), &naming);
        receiver.hear(now, OtherSources { voters: &voters, unheeded: &other_than(receiver.id(), &unheeded) });
        // It may be a falseticker by now, for this very reason.
        let assessment = selector.assessment(receiver.id());
        if let Some(own) = assessment.estimate.filter(|_| !voters.is_empty()) {
            let is_contradicted = assessment.kind == Some(SampleKind::Serial)
                && voters.iter().all(|other| !other.agrees_with(&own));
            receiver.review_serial_delay(now, is_contradicted);
        }
    }
}

/// The estimates of the sources other than `receiver`.
fn other_than(receiver: SourceId, estimates: &[(SourceId, Estimate)]) -> Vec<Estimate> {
    estimates.iter().filter(|(source, _)| *source != receiver).map(|&(_, estimate)| estimate).collect()
}
