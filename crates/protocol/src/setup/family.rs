//! What is written to each family of receivers.

use skytick_time::Span;

use super::motorola::{self, OffsetCheck};
use super::plan::{Budget, Request, Step};
use super::{mediatek, quectel, ublox};
use crate::{Family, tsip};

/// Parts a binary command from the sentence after it, for receivers that read by lines.
pub const LINE_END: &[u8] = b"\r\n";
/// Answers about the leap-second count stand for a little longer than this.
const LEAP_QUERY_EVERY: Span = Span::from_secs(20);
const SKY_QUERY_EVERY: Span = Span::from_secs(5);

/// How a family is set up.
pub enum Procedure {
    /// `unloading` makes it send less, with no answer awaited. Each step is then acknowledged.
    Acknowledged { unloading: Vec<Request>, steps: Vec<Step> },
    /// These bytes are written once, and nothing confirms them.
    Unacknowledged(Vec<u8>),
}

/// Asks for the identity in every maker's words. Trimble's and Motorola's receivers are known by their protocols.
pub fn identify_any() -> Vec<u8> {
    [
        ublox::identify(),
        LINE_END.into(),
        mediatek::identify(),
        quectel::identify_casic(),
        quectel::identify_lc29h(),
    ]
    .concat()
}

pub fn identify(family: Family) -> Vec<u8> {
    match family {
        Family::Ublox { .. } => ublox::identify(),
        Family::MediaTek => mediatek::identify(),
        Family::Lc29h => quectel::identify_lc29h(),
        Family::Casic => quectel::identify_casic(),
        Family::Trimble | Family::TrimbleV1 | Family::Oncore { .. } => Vec::new(),
    }
}

pub fn procedure(family: Family, budget: Budget) -> Procedure {
    match family {
        Family::Ublox { generation } => Procedure::Acknowledged {
            unloading: ublox::unloading(generation, budget.trims),
            steps: ublox::plan(generation, budget),
        },
        Family::MediaTek => {
            Procedure::Acknowledged { unloading: mediatek::unloading(), steps: mediatek::plan(budget) }
        }
        Family::Lc29h => Procedure::Acknowledged {
            unloading: quectel::lc29h_unloading(),
            steps: quectel::lc29h_plan(budget),
        },
        Family::Casic => Procedure::Unacknowledged(quectel::casic_commands(budget)),
        // The broadcast mask: the primary and the supplemental timing packet, and nothing else.
        Family::Trimble => Procedure::Unacknowledged(tsip::frame(&[0x8E, 0xA5, 0x00, 0x05, 0x00, 0x00])),
        // It sends all that is needed as it comes from the factory.
        Family::TrimbleV1 => Procedure::Unacknowledged(Vec::new()),
        Family::Oncore { channels } => Procedure::Unacknowledged(motorola::commands(channels)),
    }
}

/// What the family tells only when asked, and how long to wait before asking again.
pub fn query(
    family: Family,
    is_leap_count_confirmed: bool,
    offset: &mut OffsetCheck,
) -> Option<(Vec<u8>, Span)> {
    match family {
        Family::MediaTek if !is_leap_count_confirmed => {
            Some((mediatek::query_leap_count(), LEAP_QUERY_EVERY))
        }
        // The unit of its signal levels, the satellites in use, the state of each, and their UTC parameters.
        Family::Trimble => {
            let queries: [&[u8]; 4] = [&[0x35], &[0x24], &[0x3C, 0x00], &[0x38, 0x01, 0x05, 0x00]];
            Some((queries.map(tsip::frame).concat(), SKY_QUERY_EVERY))
        }
        Family::Oncore { channels } => {
            let queries = [offset.next_command(), motorola::queries(channels)].concat();
            Some((queries, if offset.is_settled() { LEAP_QUERY_EVERY } else { motorola::ANSWER_WITHIN }))
        }
        _ => None,
    }
}
