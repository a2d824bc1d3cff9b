//! When and how an association asks for NTS keys (RFC 8915, section 4).
//!
//! Eight cookies are kept, and each is used once.

use skytick_time::{Raw, Span};

use super::{Association, Awaited, Failure, Pending};
use crate::upstream::{Action, Call, CertificateTime, Settings};

/// Longer than the daemon's own limit, which gives the better reason.
const KEY_EXCHANGE_TIMEOUT: Span = Span::from_secs(20);

impl Association {
    pub(super) fn next_key_exchange(&self) -> Raw {
        match self.key_exchanges {
            0 => Raw::default(),
            count => self.last_key_exchange + self.schedule.key_exchange_gap(count),
        }
    }

    pub(super) fn exchange_keys(
        &mut self,
        upstream: usize,
        settings: &Settings,
        time: CertificateTime,
        call: &mut Call,
    ) {
        self.key_exchanges = self.key_exchanges.saturating_add(1);
        self.last_key_exchange = call.now;
        self.are_cookies_refused = false;
        let ticket = call.shared.new_ticket();
        let awaited = Awaited::Keys { is_provisional: !matches!(time, CertificateTime::Known(_)) };
        self.pending = Some(Pending { ticket, deadline: call.now + KEY_EXCHANGE_TIMEOUT, awaited });
        let host = settings.host.clone();
        call.actions.push(Action::ExchangeKeys { ticket, upstream, host, address: self.address, time });
    }

    /// The earlier samples go too: they may rest on a certificate that has just proved invalid.
    pub(super) fn fail_exchange(&mut self, reason: String, call: &mut Call) {
        self.has_local_failure = true;
        self.miss(Failure::KeyExchange(reason));
        self.withdraw(call);
    }
}
