//! One receiver's pulse, as a PPS device stamps it and as a network card does. They are estimated apart, so that
//! either can take over at once, and the one with the smaller bound stands for the receiver.

use skytick_time::{Raw, Tai};

use super::candidate::TrackState;
use crate::Offer;

/// The other must have less than this share of the bound to take over, as their fixed delays differ.
const HYSTERESIS: f64 = 0.8;

#[derive(Default)]
pub struct PulseTracks {
    device: Option<TrackState>,
    card: Option<TrackState>,
    prefers_card: bool,
    /// When earlier readings were last ruled out.
    pub decided: Option<Raw>,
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

    pub fn withdraw(&mut self) {
        [&mut self.device, &mut self.card].into_iter().flatten().for_each(|track| track.is_withdrawn = true);
    }

    /// The pulses are right as they come now, whatever they did before.
    pub fn vouch(&mut self, now: Raw) {
        self.device.take_if(|track| track.is_withdrawn);
        self.card.take_if(|track| track.is_withdrawn);
        [&mut self.device, &mut self.card].into_iter().flatten().for_each(|track| track.estimator.vouch(now));
        self.decided = Some(now);
    }

    /// Drops each earlier reading for whose earliest and latest time `is_ruled_out` holds.
    pub fn rule_out(&mut self, now: Raw, is_ruled_out: impl Fn(Tai, Tai) -> bool) {
        for track in [&mut self.device, &mut self.card].into_iter().flatten() {
            if track.estimator.rule_out(now, &is_ruled_out) {
                self.decided = Some(now);
            }
        }
    }

    pub fn compare(&mut self, now: Raw) {
        let [device, card] =
            [&self.device, &self.card].map(|it| it.as_ref().filter(|track| track.is_fresh(now)));
        let bound = |track: &TrackState| track.estimator.whole_bound(now);
        self.prefers_card = match (device, card) {
            (Some(device), Some(card)) if self.prefers_card => {
                bound(device) >= bound(card).scaled(HYSTERESIS)
            }
            (Some(device), Some(card)) => bound(card) < bound(device).scaled(HYSTERESIS),
            (_, card) => card.is_some(),
        };
    }
}
