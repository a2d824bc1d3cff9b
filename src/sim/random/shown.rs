//! What one receiver's messages and pulses have shown a machine, and which of its faults they leave hidden.

use crate::clock::State;
use crate::sim::{Station, World};
use crate::source::Standing;
use crate::time::{Span, Tai};

/// A message that takes this long may, for all that a host can measure, have taken over a second.
const NEARLY_A_SECOND: Span = Span::from_millis(970);
/// Messages that it takes to show which second is meant. What they show fades as fast as a crystal may drift.
const PROMPT_MESSAGES: u32 = 4;
const DRIFT: f64 = 600e-6;
/// A delay of the PPS is lasting after this long, and the pulses before it must have been seen for as long.
const LASTING_S: u32 = 45;
/// Messages can be this many seconds late, so a time that goes back by no more looks the same.
const LONGEST_DELAY_S: i64 = 3;

/// The faults of a receiver that it does not give away by itself.
#[derive(Clone, Copy, Debug)]
pub struct Hidden {
    pub wrong_time: bool,
    pub pps_offset: bool,
}

/// A time message, and when its first bytes reach the host's kernel.
#[derive(Clone, Copy, Debug)]
struct Message {
    epoch: Tai,
    arrival: Tai,
}

/// What one machine has been shown of a receiver.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shown {
    prompt_messages: u32,
    /// Until when they prove that the messages can come within their second.
    prompt_until: Tai,
    under_way: Option<Message>,
    /// The latest second that a message has named, and by how many seconds it was fast.
    latest_named: Option<(Tai, i64)>,
    /// Whether its time has gone back, and no message has shown that by naming a second again.
    has_gone_back_unheard: bool,
    /// Seconds in a row in which it gave a wrong time, and its PPS was delayed or was not.
    wrong_s: u32,
    shifted_s: u32,
    unshifted_s: u32,
}

impl Shown {
    /// Takes the receiver as it will be in the coming second. `is_wrong` and `is_shifted` tell of its faults.
    pub fn see(&mut self, world: &World, index: usize, is_wrong: bool, is_shifted: bool) -> Hidden {
        let station = &world.outside.stations[index];
        let is_spoofed = station.receiver.faults.spoofer.is_some();
        // One corrupt epoch is no lie: the next shows it up.
        let has_jumped = is_wrong && self.wrong_s > 0;
        if has_jumped || is_spoofed {
            self.prompt_messages = 0;
            self.unshifted_s = 0;
        }
        self.wrong_s = if is_wrong { self.wrong_s + 1 } else { 0 };
        let epoch = station.receiver.next_epoch(world.host.time() - Span::from_nanos(1));
        self.see_named_second(station, epoch);
        let is_late = self.see_message(world, index, epoch, is_wrong);
        let is_lasting_shift = self.see_pulse(station, is_shifted, world.row().state == State::Locked);
        Hidden { wrong_time: has_jumped || is_late, pps_offset: is_spoofed || is_lasting_shift }
    }

    pub fn has_gone_back_unheard(&self) -> bool {
        self.has_gone_back_unheard
    }

    fn see_named_second(&mut self, station: &Station, epoch: Tai) {
        if !station.sends_time() || station.drops_burst(epoch + station.delay) {
            return;
        }
        let fast_s = station.receiver.faults.label_error_s;
        let named = epoch + Span::from_secs(fast_s);
        let Some((earlier, earlier_fast_s)) = self.latest_named.replace((named, fast_s)) else { return };
        if named <= earlier {
            self.has_gone_back_unheard = false;
        } else if (1..=LONGEST_DELAY_S).contains(&(earlier_fast_s - fast_s)) {
            self.has_gone_back_unheard = true;
        }
    }

    /// Returns whether the coming message is over a second late, and no earlier ones have shown that.
    fn see_message(&mut self, world: &World, index: usize, epoch: Tai, is_wrong: bool) -> bool {
        let now = world.host.time();
        let station = &world.outside.stations[index];
        let sent = epoch + station.delay;
        let delay = station.serial.read_time(sent + station.first_chunk_time()) - epoch;
        if let Some(earlier) = self.under_way.take() {
            self.count_if_prompt(world, index, earlier);
        }
        if station.sends_time() && !is_wrong {
            let arrival = sent + station.serial.queue_at(sent) + station.first_chunk_time();
            let message = Message { epoch, arrival };
            // A stall that begins in the next second may yet hold it up.
            if arrival >= now + Span::SECOND {
                self.under_way = Some(message);
            } else {
                self.count_if_prompt(world, index, message);
            }
        }
        let is_shown = self.prompt_messages >= PROMPT_MESSAGES && now < self.prompt_until;
        delay >= NEARLY_A_SECOND && !is_shown
    }

    fn count_if_prompt(&mut self, world: &World, index: usize, message: Message) {
        let delay = world.outside.stations[index].serial.read_time(message.arrival) - message.epoch;
        if delay >= NEARLY_A_SECOND {
            return;
        }
        // Messages show nothing while their time is in doubt, as before an ephemeris or a leap-second count.
        let is_counted = self.prompt_messages >= PROMPT_MESSAGES
            || world.status().sources[index].state != Standing::Unavailable;
        self.prompt_messages += u32::from(is_counted);
        let fades_at = world.host.time() + (NEARLY_A_SECOND - delay).scaled(1.0 / DRIFT);
        self.prompt_until = self.prompt_until.max(fades_at);
    }

    /// Returns whether the coming pulse has a delay that cannot be told from the truth.
    fn see_pulse(&mut self, station: &Station, is_shifted: bool, is_followed: bool) -> bool {
        self.shifted_s = if is_shifted { self.shifted_s + 1 } else { 0 };
        // Across a gap, a shift cannot be told from the oscillator's wander.
        if !station.sends_time() || !station.pulse.is_wired {
            self.unshifted_s = 0;
        } else if !is_shifted {
            self.unshifted_s = if is_followed { self.unshifted_s + 1 } else { 0 };
        }
        is_shifted && (self.shifted_s > LASTING_S || self.unshifted_s < LASTING_S)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::receiver::{Fix, Model};

    /// Plays a receiver that is so many seconds fast in each second, or silent.
    fn goes_back_unheard(seconds: &[Option<i64>]) -> bool {
        let mut station = Station::new(Model::Minimal, 0);
        station.listener = Some((0, 9600));
        let mut shown = Shown::default();
        for (&fast_s, second) in seconds.iter().zip(1000..) {
            station.receiver.fix = if fast_s.is_some() { Fix::Good } else { Fix::Lost };
            station.receiver.faults.label_error_s = fast_s.unwrap_or(0);
            shown.see_named_second(&station, Tai::from_secs(second));
        }
        shown.has_gone_back_unheard()
    }

    #[test]
    fn a_step_back_is_hidden_only_if_no_second_is_named_again_and_a_delay_could_explain_it() {
        assert!(goes_back_unheard(&[Some(1), None, Some(0), Some(0)]));
        assert!(!goes_back_unheard(&[Some(1), Some(0), Some(0)]));
        assert!(!goes_back_unheard(&[Some(2), None, Some(0)]));
        assert!(!goes_back_unheard(&[Some(4), None, None, None, None, Some(0)]));
        assert!(!goes_back_unheard(&[Some(-1), None, Some(0)]));
    }
}
