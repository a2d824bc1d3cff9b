//! One receiver's pulse, as a PPS device stamps it and as a network card does. They are estimated apart, so that
//! either can take over at once, and the one with the smaller bound stands for the receiver.

use super::candidate::TrackState;
use crate::source::Offer;
use crate::time::Raw;

/// The other must have less than this share of the bound to take over, as their fixed delays differ.
const HYSTERESIS: f64 = 0.8;

#[derive(Default)]
pub struct PulseTracks {
    device: Option<TrackState>,
    card: Option<TrackState>,
    prefers_card: bool,
}

impl PulseTracks {
    pub fn of(&mut self, offer: &Offer) -> &mut Option<TrackState> {
        if offer.is_card_stamped { &mut self.card } else { &mut self.device }
    }

    pub fn prefers_card(&self) -> bool {
        self.prefers_card
    }

    /// The preferred one comes first.
    pub fn iter(&self) -> impl Iterator<Item = &TrackState> {
        let order = if self.prefers_card { [&self.card, &self.device] } else { [&self.device, &self.card] };
        order.into_iter().flatten()
    }

    pub fn compare(&mut self, now: Raw) {
        let [device, card] =
            [&self.device, &self.card].map(|it| it.as_ref().filter(|track| track.is_fresh(now)));
        let bound = |track: &TrackState| track.estimator.estimate(now).bound;
        self.prefers_card = match (device, card) {
            (Some(device), Some(card)) if self.prefers_card => {
                bound(device) >= bound(card).scaled(HYSTERESIS)
            }
            (Some(device), Some(card)) => bound(card) < bound(device).scaled(HYSTERESIS),
            (_, card) => card.is_some(),
        };
    }
}
