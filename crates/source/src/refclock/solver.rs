//! Runs the position and time solver for one receiver, and lets another source clear a moved antenna.

use skytick_gnss::{
    self as gnss, Claim, IntegrityAlarm, Measurements, NavData, Navigator, NoSolution, Solution, Survey,
};
use skytick_protocol::Epoch;
use skytick_time::{GpsTime, LeapNews, Raw, Span, State, Tai, Timescale};

use super::timing::time_message::TimeMessage;

/// For this long another source must agree with a receiver whose position has changed, to show that it was only moved.
const CONFIRMATION: Span = Span::MINUTE;

pub struct Solver {
    navigator: Navigator,
    /// The latest outcome, and when its measurements came.
    latest: Option<(Raw, Result<Solution, NoSolution>)>,
    agreeing_since: Option<Raw>,
}

impl Solver {
    pub fn new(configured: Option<[f64; 3]>, saved: Option<Survey>) -> Self {
        let position = configured.map(|position| Survey::at(position.into())).or(saved);
        let navigator = Navigator::new(gnss::Settings { position, ..gnss::Settings::default() });
        Self { navigator, latest: None, agreeing_since: None }
    }

    pub fn navigator(&self) -> &Navigator {
        &self.navigator
    }

    /// The outcome for the latest measurements, and when they came.
    pub fn latest(&self) -> Option<&(Raw, Result<Solution, NoSolution>)> {
        self.latest.as_ref()
    }

    /// So it is for RTCM at the end of a GPS week, until some other source gives the date.
    pub fn is_week_in_doubt(&self) -> bool {
        matches!(self.latest, Some((_, Err(NoSolution::WeekInDoubt))))
    }

    pub fn add_navigation(&mut self, data: &NavData) {
        self.navigator.add_navigation(data);
    }

    pub fn receiver_restarted(&mut self) {
        self.navigator.receiver_restarted();
    }

    pub fn dismiss_jump(&mut self) {
        self.navigator.dismiss_jump();
    }

    pub fn resurvey(&mut self) {
        self.navigator.resurvey();
    }

    /// Takes the receiver's own position and time, to be checked against ours.
    pub fn add_claim(&mut self, epoch: &Epoch, certain_time: Option<Tai>) {
        self.navigator.add_claim(&Claim {
            arrived: epoch.arrived,
            time: certain_time.map(GpsTime::from_tai),
            position: epoch.position,
            spoofed: epoch.spoofed,
        });
    }

    /// Returns the true time of the measurements, if they give it.
    pub fn solve(
        &mut self,
        arrived: Raw,
        measurements: &Measurements,
        reference: GpsTime,
        leap_news: &mut Vec<LeapNews>,
    ) -> Option<Tai> {
        let outcome = self.navigator.solve(arrived, measurements, reference);
        leap_news.extend(outcome.leap_news);
        let time = match &outcome.solution {
            // Code phases repeat each millisecond: they check a position, but cannot name a second.
            Ok(solution) if !measurements.modulo_millisecond => Some(solution.time.to_tai()),
            _ => None,
        };
        self.latest = Some((arrived, outcome.solution));
        time
    }

    /// Takes a message of a distrusted receiver. While it is out of selection, a lock is another source's.
    pub fn check_against_others(&mut self, message: TimeMessage, timescale: &Timescale) {
        let reading = timescale.read(message.arrived);
        let delay = reading.tai - message.second;
        let agrees = reading.state == State::Locked && (-reading.bound..Span::SECOND).contains(&delay);
        let has_moved = matches!(self.navigator.alarm(), Some(IntegrityAlarm::Moved { .. }));
        if !(agrees && has_moved) {
            self.agreeing_since = None;
            return;
        }
        let since = *self.agreeing_since.get_or_insert(message.arrived);
        if message.arrived - since >= CONFIRMATION {
            self.agreeing_since = None;
            self.navigator.resurvey();
        }
    }
}
