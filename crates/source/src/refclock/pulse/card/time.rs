//! Keeps time on the card's own clock, from the pulses that it stamps. No interrupt and no reading of the card
//! has a part in this time.

use skytick_clock::{Crystal, Decision, Discipline, Estimator, Sample, Target};
use skytick_time::{LeapState, Origin, Raw, Span, State, Timescale};

/// Each `Raw` here is a reading of the card's clock.
#[derive(Clone, Debug)]
pub struct CardTime {
    estimator: Estimator,
    discipline: Discipline<()>,
    latest: Sample,
    /// Nothing while the pulses give no time.
    fresh_until: Option<Raw>,
    /// Whether the latest pulses were not followed, and lay outside the bound. That stands when they stop.
    is_in_doubt: bool,
}

impl CardTime {
    pub fn new(first: Sample) -> Self {
        Self {
            estimator: Estimator::new(first, None),
            discipline: acquiring_from(first),
            latest: first,
            fresh_until: None,
            is_in_doubt: false,
        }
    }

    /// `interval` is the longest that the next sample may be in coming. A pulse that is only watched has none.
    pub fn add(&mut self, sample: Sample, interval: Option<Span>) {
        self.estimator.add(sample);
        self.latest = sample;
        self.fresh_until = interval.map(|interval| sample.fresh_until(interval));
    }

    /// Gives up the time. Where the pulses have been within the second is still evidence.
    pub fn withdraw(&mut self) {
        self.discipline = acquiring_from(self.latest);
        self.fresh_until = None;
        self.is_in_doubt = false;
    }

    pub fn vouch(&mut self) {
        self.estimator.vouch(self.latest.at);
    }

    pub fn update(&mut self, now: Raw) {
        // The card's present reading is an estimate, which can go back a little.
        let now = now.max(self.discipline.timescale().anchor);
        let target = (Some(now) <= self.fresh_until).then(|| self.target(now));
        let decision = self.discipline.update(now, target, false);
        if let Some((decision, target)) = decision.zip(target) {
            let held = self.discipline.timescale().read(now);
            self.is_in_doubt = match decision {
                Decision::Dispute => true,
                Decision::HoldOver => (target.estimate.time - held.tai).abs() > held.bound,
                Decision::Follow | Decision::Approach | Decision::StartAgain => false,
            };
        }
    }

    fn target(&self, now: Raw) -> Target<()> {
        let estimate = self.estimator.estimate(now);
        Target {
            source: (),
            estimate: self.estimator.cover_readings(estimate),
            own_bound: estimate.bound,
            origin: Origin::NONE,
            sampled: self.latest.at,
            kind: self.latest.kind,
            is_corroborated: false,
            is_local_clock: false,
            widening: Span::ZERO,
        }
    }

    /// Nothing without a time, or while that is in doubt. The host's clock has other sources to settle that with.
    pub fn timescale(&self) -> Option<Timescale> {
        let timescale = *self.discipline.timescale();
        (!self.is_in_doubt && timescale.state != State::Acquiring).then_some(timescale)
    }

    pub fn jitter(&self) -> Span {
        self.estimator.jitter()
    }
}

fn acquiring_from(sample: Sample) -> Discipline<()> {
    // Whether there is a time to serve is for the host's clock to say. This limit only ends a holdover's claims.
    let acquiring = Timescale::acquiring(sample.at, sample.time, LeapState::default());
    Discipline::new(Timescale { limit: Span::SECOND, ..acquiring }, Crystal::default())
}
