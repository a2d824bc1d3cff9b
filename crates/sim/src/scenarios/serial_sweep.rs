//! A seeded search over what a serial port can do to the messages, judged by when each one really arrived.

use super::serial_port::loaded;
use super::*;

const SECONDS: u32 = 300;

#[derive(Debug)]
struct Case {
    has_pps: bool,
    baud: u32,
    load: f64,
    /// The delay moves evenly from the first to the second, over the first half of the run.
    delay_s: [f64; 2],
    scatter_s: f64,
    lump_s: Option<f64>,
    /// The chance in each second that the host stalls, and for up to how long.
    stall: (f64, f64),
}

impl Case {
    fn draw(random: &mut fastrand::Rng) -> Self {
        let mut either = |chance: f64, usual: (f64, f64), rare: (f64, f64)| {
            let (least, most) = if random.f64() < chance { rare } else { usual };
            least + (most - least) * random.f64()
        };
        let first_delay_s = either(0.4, (0.02, 1.0), (0.7, 3.0));
        Self {
            load: either(0.35, (0.1, 0.85), (0.85, 1.3)),
            delay_s: [first_delay_s, either(0.4, (first_delay_s, first_delay_s), (0.02, 1.5))],
            scatter_s: either(0.4, (0.0, 0.02), (0.0, 0.8)),
            lump_s: Some(either(0.25, (0.0, 0.0), (0.05, 2.5))).filter(|&lump_s| lump_s > 0.0),
            stall: (either(0.3, (0.0, 0.0), (0.0, 0.2)), either(0.5, (0.0, 0.5), (0.5, 4.0))),
            baud: random.choice([4800, 9600, 19_200, 38_400, 115_200]).unwrap(),
            has_pps: random.f64() < 0.8,
        }
    }

    /// Plays it, and returns what went wrong.
    fn play(&self, random: &mut fastrand::Rng) -> Result<(), String> {
        let mut world = loaded(self.baud, self.load)
            .station(|it| {
                it.pulse.exists = self.has_pps;
                it.serial.read_interval = self.lump_s.map(Span::from_secs_f64);
                it.delay_spread = Span::ZERO;
            })
            .start();
        world.stays_broken("this sweep asks for a lock wherever the messages allow one");
        let mut messages = Vec::new();
        for second in 0..SECONDS {
            let now = world.host.time();
            let progress = (2.0 * f64::from(second) / f64::from(SECONDS)).min(1.0);
            let delay_s = self.delay_s[0] + (self.delay_s[1] - self.delay_s[0]) * progress;
            world.station().delay = Span::from_secs_f64(delay_s + self.scatter_s * random.f64());
            if random.f64() < self.stall.0 && second < SECONDS - 60 {
                let stall = Span::from_secs_f64(self.stall.1 * random.f64());
                world.station().serial.stalled_until = world.station().serial.stalled_until.max(now + stall);
            }
            let station = world.station();
            let sent = now + station.delay;
            let queue = station.serial.queue_at(sent);
            if queue <= station.serial.longest_queue {
                messages.push((now, sent + queue + Span::from_secs_f64(160.0 / f64::from(self.baud))));
            }
            world.run_second();
            // A stall that has just begun also holds up the bytes that were on their way.
            for (_, arrived) in messages.iter_mut().filter(|(_, arrived)| *arrived >= now) {
                if *arrived < now + Span::SECOND {
                    *arrived = world.station().serial.read_time(*arrived);
                }
            }
            let longest_delay =
                messages.iter().map(|&(sent, arrived)| arrived - sent).max().unwrap_or_default();
            world.excuse(-longest_delay, "the judge below knows which messages were late");
            self.judge(&world, &messages).map_err(|fault| format!("at {second} s, {fault}"))?;
        }
        let is_locked = world.state() == State::Locked && (!self.has_pps || world.bound() < millis(1));
        if self.allows_a_lock() && !is_locked {
            return Err(format!("no lock: {}", skytick_observe::screen(&world.status())));
        }
        Ok(())
    }

    /// A served time that is slow by more than its bound is contradicted by each message that came sooner than that allows.
    fn judge(&self, world: &World, messages: &[(Tai, Tai)]) -> Result<(), String> {
        let Some((error, bound)) = world.row().served.filter(|(error, bound)| error.abs() > *bound) else {
            return Ok(());
        };
        // An epoch is taken when the next has begun, and the first seconds go on opening the port.
        let taken_by =
            world.host.time() - Span::from_secs_f64(2.0 + self.lump_s.unwrap_or(0.0) + self.stall.1);
        let contradicts = |&&(second, arrived): &&(Tai, Tai)| {
            arrived < taken_by && second > START && arrived - second + error + bound + millis(5) < Span::ZERO
        };
        let contradictions = messages.iter().filter(contradicts).count();
        if error > Span::ZERO || contradictions >= 2 {
            return Err(format!("{error} off with a bound of {bound}, against {contradictions} messages"));
        }
        Ok(())
    }

    /// Whether, in the last minutes, the port has room and the messages come within their second often enough.
    fn allows_a_lock(&self) -> bool {
        let has_kept_its_delay = self.has_pps || (self.delay_s[1] - self.delay_s[0]).abs() < 0.3;
        let is_steady = self.has_pps || self.scatter_s + self.lump_s.unwrap_or(0.0) < 0.5;
        self.load < 0.95 && self.delay_s[1] < 0.9 && has_kept_its_delay && is_steady
    }
}

#[test]
fn no_serial_port_gives_a_second_that_two_messages_have_contradicted() {
    let cases = std::env::var("SKYTICK_SWEEP_CASES").map_or(200, |count| count.parse().unwrap());
    // A delay that shrinks without PPS, a backlog that the kernel throws away, and a delay that grows past a second
    // while the port is too full to lock.
    let once_failed = [50, 65, 752, 1053, 1748];
    let failures: Vec<String> = (0..cases)
        .chain(once_failed)
        .filter_map(|seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let case = Case::draw(&mut random);
            case.play(&mut random).err().map(|fault| format!("seed {seed}, {case:.3?}: {fault}"))
        })
        .collect();
    assert!(failures.is_empty(), "{} of {cases}:\n{}", failures.len(), failures.join("\n"));
}
