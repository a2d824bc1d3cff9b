//! Keeps hardware timestamps usable: turns them on, and follows the card's clock.
//!
//! That clock is never set. It is read at intervals, and a line through the latest readings converts each stamp to the
//! raw oscillator. A packet without a usable stamp from this card gets the kernel's.

use std::convert::Infallible;
use std::mem::discriminant;
use std::sync::Arc;

use arc_swap::ArcSwap;
use skytick_clock::{PHC_READING_INTERVAL, PhcMapping, PhcTracker};
use skytick_os::net::{Nic, NicError, Stamps};
use skytick_time::{Raw, Span};

/// The card's settings and the link's speed are looked at again after this many readings.
const READINGS_PER_CHECK: usize = 60;
/// Ethernet's header and checksum, and the headers of IPv4 and UDP. IPv6 adds twenty more.
const FRAMING_LEN: usize = 14 + 4 + 20 + 8;

/// The receive filters that pass NTP.
const FILTERS: [u32; 2] = [libc::HWTSTAMP_FILTER_ALL, libc::HWTSTAMP_FILTER_NTP_ALL];

pub struct Card {
    mapping: PhcMapping,
    /// The indexes of the interfaces whose stamps are on its clock.
    interfaces: Vec<u32>,
    megabits_per_s: Option<u32>,
}

impl Card {
    /// Another card's stamp is on another clock, however near to this one that is.
    #[inline]
    pub fn time_of(&self, stamps: Stamps, near: Raw) -> Option<Raw> {
        let stamp = stamps.hardware.filter(|_| self.interfaces.contains(&stamps.interface))?;
        self.mapping.convert(stamp, near)
    }

    /// A card stamps a frame's first bit. NTP wants the last on arrival, since that is when a switch passes a
    /// frame on: then the two directions take the same time even if the links differ in speed.
    #[inline]
    pub fn arrival(&self, stamps: Stamps, near: Raw, payload_len: usize, is_v6: bool) -> Option<Raw> {
        let bits = 8 * (payload_len + FRAMING_LEN + if is_v6 { 20 } else { 0 }) as i64;
        let on_the_wire =
            self.megabits_per_s.map_or(Span::ZERO, |speed| Span::from_micros(bits) / speed.into());
        Some(self.time_of(stamps, near)? + on_the_wire)
    }
}

#[derive(Default)]
pub enum CardState {
    /// None is configured, or it has not been tried yet.
    #[default]
    Unused,
    Failed(NicError),
    /// Too few readings of its clock agree.
    Unsteady,
    Ready(Card),
}

impl CardState {
    #[inline]
    pub fn card(&self) -> Option<&Card> {
        match self {
            Self::Ready(card) => Some(card),
            _ => None,
        }
    }

    /// Why its timestamps are not used, for the status.
    pub fn fault(&self) -> Option<String> {
        match self {
            Self::Failed(error) => Some(error.to_string()),
            Self::Unsteady => Some("the clock of the network card has not run steadily yet".into()),
            Self::Unused | Self::Ready(_) => None,
        }
    }
}

/// Runs until it is dropped. The interface may come late, or go away and come back.
pub async fn follow(interface: String, state: Arc<ArcSwap<CardState>>) {
    loop {
        let Err(error) = follow_until_fault(&interface, &state).await;
        let is_repeat =
            matches!(&**state.load(), CardState::Failed(last) if discriminant(last) == discriminant(&error));
        if !is_repeat {
            tracing::warn!("{error}; the kernel's timestamps are used instead");
        }
        state.store(CardState::Failed(error).into());
        tokio::time::sleep((PHC_READING_INTERVAL * READINGS_PER_CHECK as i64).to_std()).await;
    }
}

async fn follow_until_fault(interface: &str, state: &ArcSwap<CardState>) -> Result<Infallible, NicError> {
    let nic = Nic::open(interface)?;
    let mut tracker = PhcTracker::default();
    loop {
        nic.enable(&FILTERS)?;
        let megabits_per_s = nic.megabits_per_s();
        let interfaces = nic.interfaces_on_its_clock();
        for _ in 0..READINGS_PER_CHECK {
            let card = tracker.add(nic.read_clock()?).map(|mapping| Card {
                mapping,
                interfaces: interfaces.clone(),
                megabits_per_s,
            });
            state.store(card.map_or(CardState::Unsteady, CardState::Ready).into());
            tokio::time::sleep(PHC_READING_INTERVAL.to_std()).await;
        }
    }
}

#[cfg(test)]
mod tests {
    use skytick_clock::PhcReading;

    use super::*;

    #[test]
    fn arrival_is_the_end_of_the_frame_and_only_by_the_cards_own_stamp() {
        let mut clock = PhcTracker::default();
        let reading =
            |s| PhcReading { phc: Span::from_secs(s), at: Raw::from_secs(100 + s), window: Span::ZERO };
        let mapping = (0..3).map(|second| clock.add(reading(second))).last().flatten().unwrap();
        let (card, first_bit) =
            (Card { mapping, interfaces: vec![2], megabits_per_s: Some(100) }, Raw::from_secs(102));
        let by = |interface| Stamps { kernel: None, hardware: Some(Span::from_secs(2)), interface };
        assert_eq!([0, 2, 3].map(|it| card.time_of(by(it), first_bit)), [None, Some(first_bit), None]);
        let arrival = |is_v6| card.arrival(by(2), first_bit + Span::from_micros(40), 48, is_v6);
        assert_eq!(arrival(false), Some(first_bit + Span::from_nanos(7520)));
        assert_eq!(arrival(true), Some(first_bit + Span::from_nanos(9120)));
    }
}
