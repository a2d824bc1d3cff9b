//! What an NTP packet's header means, for servers and group members alike: leap seconds, its reference, a denial.

use chrono::{Datelike, Months};
use skytick_ntp::{LeapIndicator, Packet};
use skytick_time::{LeapNews, LeapTable, Origin, Span, Tai, UnixTime, UtcLabel};

use super::Reference;

/// A timestamp this near a leap second could mean either of two instants.
const LEAP_BLACKOUT: Span = Span::from_secs(3);
/// A server or peer that denies us is left alone for this long, in case it was a mistake that gets mended.
pub const DENIAL_BACKOFF: Span = Span::DAY;

pub fn is_near_leap(leaps: &LeapTable, time: Tai) -> bool {
    leaps.state_at(time - LEAP_BLACKOUT).next.is_some_and(|leap| leap.at - time <= LEAP_BLACKOUT)
}

/// The leap indicator speaks of the end of the month (RFC 5905, section 7.3). `time` is the packet's own.
pub fn leap_news(header: &Packet, time: UnixTime) -> LeapNews {
    let today = UtcLabel::from_unix(time).date;
    let next_month = today.with_day(1).and_then(|first| first.checked_add_months(Months::new(1)));
    match (header.leap, next_month.map(UtcLabel::midnight)) {
        (LeapIndicator::Insert, Some(midnight)) => LeapNews::Announced { midnight, step_s: 1 },
        (LeapIndicator::Delete, Some(midnight)) => LeapNews::Announced { midnight, step_s: -1 },
        _ => LeapNews::NoneToday { midnight: UtcLabel::midnight(today) + Span::DAY },
    }
}

pub fn reference(header: &Packet) -> Reference {
    match (header.stratum, &header.reference_id) {
        // 127.127.1.x is the address of ntpd's local clock driver, which chrony and routers also give.
        (Origin::LOCAL_STRATUM.., _) | (1, b"LOCL") | (2.., [127, 127, 1, _]) => Reference::LocalClock,
        _ => Reference::Secondary,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// 1 July 2027.
    const MIDNIGHT: UnixTime = UnixTime::from_secs(1_814_400_000);

    #[test]
    fn an_announcement_names_the_months_end_and_silence_only_the_days() {
        let news = |leap, time| leap_news(&Packet { leap, ..Packet::default() }, time);
        let earlier = MIDNIGHT - Span::DAY * 9 - Span::HOUR;
        assert_eq!(
            news(LeapIndicator::Delete, earlier),
            LeapNews::Announced { midnight: MIDNIGHT, step_s: -1 }
        );
        assert_eq!(
            news(LeapIndicator::None, earlier),
            LeapNews::NoneToday { midnight: earlier + Span::HOUR }
        );
    }

    #[test]
    fn a_local_clock_is_known_by_its_stratum_or_its_reference_id() {
        for (stratum, reference_id, expected) in [
            (1, *b"GPS\0", Reference::Secondary),
            (7, [192, 0, 2, 1], Reference::Secondary),
            (8, [192, 0, 2, 1], Reference::LocalClock),
            (3, [127, 127, 1, 1], Reference::LocalClock),
            (1, *b"LOCL", Reference::LocalClock),
        ] {
            assert_eq!(
                reference(&Packet { stratum, reference_id, ..Packet::default() }),
                expected,
                "{stratum}"
            );
        }
    }
}
