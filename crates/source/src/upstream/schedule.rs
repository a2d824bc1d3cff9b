//! When to ask a server next: a burst at first, then as seldom as the clock's steadiness allows (RFC 5905, section 13).

use std::collections::VecDeque;

use skytick_time::Span;

use super::Settings;

/// How often a kind of server may be asked.
struct PollPolicy {
    burst: u32,
    burst_gap: Span,
    timeout: Span,
    min_poll: Span,
    max_poll: Span,
    key_exchange_gap: Span,
}

/// Public servers limit clients that ask twice within two seconds, and RFC 8915 wants ten between key exchanges.
const PUBLIC: PollPolicy = PollPolicy {
    burst: 4,
    burst_gap: Span::from_secs(2),
    timeout: Span::from_secs(2),
    min_poll: Span::from_secs(64),
    max_poll: Span::from_secs(1024),
    key_exchange_gap: Span::from_secs(10),
};
const PRIVATE: PollPolicy = PollPolicy {
    burst: 8,
    burst_gap: Span::from_millis(250),
    timeout: Span::SECOND,
    min_poll: Span::from_secs(8),
    max_poll: Span::from_secs(64),
    key_exchange_gap: Span::SECOND,
};

/// The first burst is too short to limit the oscillator's rate, so the bound grows fast after it. The next request comes
/// this many times sooner than usual.
const FOLLOW_UP_HASTE: i64 = 4;
/// After this many failures in a row a server is unreachable: the width of RFC 5905's reach register.
pub const UNREACHABLE_AFTER: u32 = 8;
/// An unreachable server is still tried this often, unless its shortest interval is longer.
const RETRY_INTERVAL: Span = Span::from_secs(64);
const MAX_KEY_EXCHANGE_GAP: Span = Span::from_secs(1024);
/// The most that a Kiss-o'-Death can slow us to, about two hours, so that a forged one cannot silence us for good.
const MAX_KISS_POLL: i8 = 13;
/// A kiss's effect is halved after this many good answers, since the limit may have been another host's doing.
const KISS_MEMORY: u32 = 32;
/// The interval doubles after this many samples in a row that bring no surprise.
const STEADY_RUN: usize = 8;
/// An offset that moves by less than this is no surprise even on the quietest network.
const MIN_NOISE: Span = Span::from_micros(20);

/// `base` doubled `times` times.
fn doubled(base: Span, times: u32) -> Span {
    base * (1 << times.min(32))
}

pub struct Schedule {
    policy: &'static PollPolicy,
    min: Span,
    max: Span,
    poll: Span,
    /// The shortest interval that the server has asked for, and the answers since.
    kiss_poll: Span,
    answers_since_kiss: u32,
    burst_left: u32,
    /// Whether a request outside a burst has been answered.
    has_followed_up: bool,
    /// Attempts in a row that gave no time.
    failures: u32,
    steady: usize,
    /// The offsets and round trips of the latest samples, newest first.
    recent: VecDeque<(Span, Span)>,
}

impl Schedule {
    pub fn new(settings: &Settings, is_private: bool) -> Self {
        let policy = if is_private { &PRIVATE } else { &PUBLIC };
        let min = settings.min_poll.unwrap_or(policy.min_poll.min(settings.max_poll.unwrap_or(Span::MAX)));
        Self {
            policy,
            min,
            max: settings.max_poll.unwrap_or(policy.max_poll).max(min),
            poll: min,
            kiss_poll: Span::ZERO,
            answers_since_kiss: 0,
            burst_left: policy.burst,
            has_followed_up: false,
            failures: 0,
            steady: 0,
            recent: VecDeque::new(),
        }
    }

    /// The interval outside a burst.
    pub fn poll(&self) -> Span {
        self.poll.max(self.kiss_poll)
    }

    /// How long a reply is awaited.
    pub fn timeout(&self) -> Span {
        self.policy.timeout
    }

    pub fn failures(&self) -> u32 {
        self.failures
    }

    /// From the last request to the next. A server that answers and has no time may be starting beside us, and is asked
    /// a few times more before the gaps grow.
    pub fn gap(&self, has_no_time: bool) -> Span {
        let burst_gap = self.policy.burst_gap.min(self.min);
        let gap = match self.failures {
            0 if self.burst_left > 0 => burst_gap,
            0 if !self.has_followed_up => (self.poll / FOLLOW_UP_HASTE).max(burst_gap),
            0 => self.poll,
            failures if self.burst_left > 0 => {
                let spared = if has_no_time { UNREACHABLE_AFTER } else { 1 };
                doubled(self.policy.timeout, failures.saturating_sub(spared))
                    .min(RETRY_INTERVAL.max(self.min))
            }
            _ => self.min,
        };
        gap.max(self.kiss_poll)
    }

    /// From the last key exchange to the next, after `unanswered` of them (at least one) that led to no answer.
    pub fn key_exchange_gap(&self, unanswered: u32) -> Span {
        doubled(self.policy.key_exchange_gap, unanswered.saturating_sub(1)).min(MAX_KEY_EXCHANGE_GAP)
    }

    /// `offset` is the sample minus our own clock.
    pub fn on_sample(&mut self, offset: Span, delay: Span) {
        self.failures = 0;
        self.has_followed_up |= self.burst_left == 0;
        self.burst_left = self.burst_left.saturating_sub(1);
        self.answers_since_kiss = (self.answers_since_kiss + 1) % KISS_MEMORY;
        if self.answers_since_kiss == 0 {
            self.kiss_poll = self.kiss_poll / 2;
        }
        if self.burst_left == 0
            && let Some(&(last_offset, last_delay)) = self.recent.front()
        {
            // Queues explain a move of half the time that the two exchanges spent in them.
            let least = self.recent.iter().fold(delay, |least, sample| least.min(sample.1));
            let explained = (delay + last_delay) / 2 - least + (least / 8).max(MIN_NOISE);
            self.steady += 1;
            if (offset - last_offset).abs() > explained {
                self.poll = (self.poll / 2).max(self.min);
                self.steady = 0;
            } else if self.steady == STEADY_RUN {
                self.poll = (self.poll * 2).min(self.max);
                self.steady = 0;
            }
        }
        self.recent.push_front((offset, delay));
        self.recent.truncate(STEADY_RUN);
    }

    pub fn on_failure(&mut self) {
        self.failures = self.failures.saturating_add(1);
        if self.failures == UNREACHABLE_AFTER {
            self.burst_left = self.policy.burst;
            self.reset_poll();
        }
    }

    /// A server that has asked us to slow down is spared.
    pub fn repeat_burst(&mut self) {
        if self.kiss_poll == Span::ZERO {
            self.burst_left = self.policy.burst;
        }
    }

    /// Our clock needs samples: back to the shortest interval.
    pub fn reset_poll(&mut self) {
        self.poll = self.min;
        self.steady = 0;
    }

    /// Returns whether the server had asked that schedule to slow down.
    pub fn inherit_kisses(&mut self, earlier: &Self) -> bool {
        let was_kissed = earlier.kiss_poll > Span::ZERO;
        if was_kissed {
            self.kiss_poll = earlier.kiss_poll;
            self.burst_left = 0;
        }
        was_kissed
    }

    /// The server asked us to slow down, to the interval in its packet's `poll` field.
    pub fn on_rate_kiss(&mut self, poll: i8) {
        let seconds =
            |exponent: i8| doubled(Span::SECOND, exponent.clamp(0, MAX_KISS_POLL).unsigned_abs().into());
        // In a burst, it was the burst that the server minded.
        let slower = if self.burst_left > 0 { self.poll() } else { self.poll() * 2 };
        self.kiss_poll = slower.max(seconds(poll)).min(seconds(MAX_KISS_POLL));
        self.burst_left = 0;
        self.answers_since_kiss = 0;
    }
}
