//! A random upstream server in working order, and the path to it.

use std::fmt;

use skytick_config::{HostPort, network};
use skytick_ntp::Keys;
use skytick_time::Span;

use super::dice::Dice;
use crate::Server;
use crate::lan::KEYS;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Protection {
    None,
    Key,
    Nts,
}

#[derive(Clone, Debug)]
pub struct Upstream {
    index: u8,
    /// The way there and the way back: the least delay, and the mean of the queueing on top.
    legs: [(Span, Span); 2],
    /// How far ahead its clock is, within the bound that it states.
    error: Span,
    bound: Span,
    stratum: u8,
    protection: Protection,
    /// The limits on its poll interval in seconds, unless they are the defaults.
    polls_s: Option<(u32, u32)>,
}

impl Upstream {
    pub fn draw(dice: &mut Dice, index: u8, is_authenticated: bool, polls_s: Option<(u32, u32)>) -> Self {
        let round_trip = dice.span(100e-6..=0.15);
        let share_there = if dice.chance(0.5) { 0.5 } else { dice.uniform(0.0..=1.0) };
        let bound = dice.span(2e-6..=0.02);
        Self {
            index,
            legs: [share_there, 1.0 - share_there]
                .map(|share| (round_trip.scaled(share), dice.span_or_zero(5e-6..=0.01))),
            error: bound.scaled(dice.sign() * dice.scale_or_zero(0.01..=1.0)),
            bound,
            stratum: dice.pick(&[1, 1, 2, 3]),
            protection: if is_authenticated {
                dice.pick(&[Protection::Key, Protection::Nts])
            } else {
                Protection::None
            },
            polls_s,
        }
    }

    pub fn server(&self) -> Server {
        let mut server = Server::new(self.index);
        match self.protection {
            Protection::None => {}
            Protection::Key => server.policy.keys = Keys::parse(KEYS).unwrap_or_default(),
            Protection::Nts => server.offer_nts(),
        }
        self.mend(&mut server);
        server
    }

    pub fn settings(&self, server: &Server) -> network::Upstream {
        let mut settings = network::Upstream::new(HostPort { host: server.host.clone(), port: None });
        settings.key = (self.protection == Protection::Key).then_some(1);
        settings.nts = self.protection == Protection::Nts;
        if let Some((min_s, max_s)) = self.polls_s {
            settings.min_poll_s = Some(skytick_config::Within(min_s));
            settings.max_poll_s = Some(skytick_config::Within(max_s));
        }
        settings
    }

    /// Puts the server into working order for the coming second.
    pub fn mend(&self, server: &mut Server) {
        server.is_reachable = true;
        server.legs = self.legs;
        server.error = self.error;
        server.bound = self.bound;
        server.stratum = self.stratum;
        server.false_leap = None;
    }
}

impl fmt::Display for Upstream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [(there, queueing_there), (back, queueing_back)] = self.legs;
        write!(f, "stratum {}, {:+} off within {}", self.stratum, self.error, self.bound)?;
        write!(f, ", {there} there plus {queueing_there}, {back} back plus {queueing_back}")?;
        if let Some((min_s, max_s)) = self.polls_s {
            write!(f, ", polled each {min_s} to {max_s} s")?;
        }
        f.write_str(match self.protection {
            Protection::None => "",
            Protection::Key => ", with a key",
            Protection::Nts => ", with NTS",
        })
    }
}
