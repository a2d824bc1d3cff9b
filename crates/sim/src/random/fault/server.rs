//! What can go wrong with an upstream server, and with the path to it.

use std::fmt;

use chrono::Datelike;
use skytick_time::{LeapNews, Span, UnixTime, UtcLabel};

use crate::Server;
use crate::random::dice::Dice;

#[derive(Clone, Copy, Debug)]
pub enum ServerFault {
    Unreachable,
    /// This share of its answers is lost.
    Loss(f64),
    /// One leg of the path has this much more delay, and as much more queueing.
    Congestion {
        leg: usize,
        delay: Span,
    },
    /// Its clock is this far ahead, and runs further ahead at this rate. It states its usual bound.
    Lie {
        error: Span,
        drift: f64,
    },
    /// It is far off, and its root distance says so.
    Distant(Span),
    /// It serves its own clock, which is this far ahead, at stratum 10.
    LocalClock(Span),
    /// It announces a leap second for the end of the month.
    FalseLeap {
        step_s: i32,
    },
}

impl ServerFault {
    pub fn draw(dice: &mut Dice) -> Self {
        match dice.index(10) {
            0 | 1 => Self::Unreachable,
            2 => Self::Loss(dice.scale(0.05..=0.95)),
            3 => Self::Congestion { leg: dice.index(2), delay: dice.span(0.001..=0.6) },
            4..=6 => Self::Lie {
                error: dice.span_or_zero(100e-6..=1e6).scaled(dice.sign()),
                drift: if dice.chance(0.3) { dice.sign() * dice.scale(1e-6..=500e-6) } else { 0.0 },
            },
            7 => Self::Distant(dice.span(0.02..=15.0).scaled(dice.sign())),
            8 => Self::LocalClock(dice.span(0.001..=4000.0).scaled(dice.sign())),
            _ => Self::FalseLeap { step_s: dice.pick(&[1, 1, -1]) },
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Unreachable => "server-unreachable",
            Self::Loss(_) => "packet-loss",
            Self::Congestion { .. } => "congestion",
            Self::Lie { .. } => "falseticker",
            Self::Distant(_) => "distant-server",
            Self::LocalClock(_) => "local-clock",
            Self::FalseLeap { .. } => "false-leap",
        }
    }

    /// Breaks the server for the coming second, which is at the true time `now`.
    pub fn apply(self, server: &mut Server, now: UnixTime, elapsed_s: u32, dice: &mut Dice) {
        let elapsed = Span::from_secs(elapsed_s.into());
        match self {
            Self::Unreachable => server.is_reachable = false,
            Self::Loss(share) => server.is_reachable &= !dice.chance(share),
            Self::Congestion { leg, delay } => {
                server.legs[leg].0 += delay;
                server.legs[leg].1 += delay;
            }
            Self::Lie { error, drift } => server.error += error + elapsed.scaled(drift),
            Self::Distant(error) => {
                server.error += error;
                server.bound += error.abs();
            }
            Self::LocalClock(error) => {
                server.error += error;
                server.stratum = 10;
            }
            Self::FalseLeap { step_s } => {
                server.false_leap =
                    month_end(now - elapsed).map(|midnight| LeapNews::Announced { midnight, step_s });
            }
        }
    }
}

fn month_end(time: UnixTime) -> Option<UnixTime> {
    let first = UtcLabel::from_unix(time).date.with_day(1)?;
    first.checked_add_months(chrono::Months::new(1)).map(UtcLabel::midnight)
}

/// The details that its name leaves out.
impl fmt::Display for ServerFault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Unreachable => Ok(()),
            Self::Loss(share) => write!(f, "{:.0}%", share * 100.0),
            Self::Congestion { leg, delay } => write!(f, "{delay} on the way {}", ["there", "back"][leg]),
            Self::Lie { error, drift } => write!(f, "{error:+}, {:+.0} ppm", drift * 1e6),
            Self::Distant(error) | Self::LocalClock(error) => write!(f, "{error:+}"),
            Self::FalseLeap { step_s } => write!(f, "{step_s:+} s"),
        }
    }
}
