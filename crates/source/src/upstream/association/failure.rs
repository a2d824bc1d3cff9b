//! Why a server's latest attempt gave no time.

use skytick_ntp::client::{Ignored, Unfit};

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Failure {
    #[error("no reply; the server may be down, or not allow this address")]
    NoReply,
    /// With the key's description, which leaves out its secret.
    #[error("no reply; the server may lack {0}, or have another")]
    NoReplyWithKey(String),
    #[error("{}", describe(*.0))]
    Ignored(Ignored),
    #[error("key {0} is not in the key file")]
    MissingKey(u32),
    /// In the system's words.
    #[error("{0}")]
    Network(String),
    #[error("the NTS key exchange failed: {0}")]
    KeyExchange(String),
    #[error("it asks us to poll less often")]
    RateKiss,
    #[error("it denies us service")]
    Denied,
    #[error("it takes its time from us, so following it would make a loop")]
    Loop,
    #[error(transparent)]
    Unfit(Unfit),
}

fn describe(ignored: Ignored) -> &'static str {
    match ignored {
        Ignored::Malformed => "its replies are not NTP",
        Ignored::Unasked => "the replies that come do not answer our request",
        Ignored::NotAuthentic => "the replies that come fail authentication",
        Ignored::CookieRefused => "it refuses our NTS cookies",
    }
}
