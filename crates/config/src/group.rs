//! `[group]` and `[[broadcast]]`: what the server does beyond answering clients.

use serde::{Deserialize, Serialize};
use skytick_ntp::PORT;
use skytick_source::group::{NAME_PREFIX, Settings};
use skytick_time::Span;

use super::value::{self, HostPort, Listen, Within, keywords};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    Berkeley,
    Leaderless,
}

keywords!(Algorithm { "berkeley" => Berkeley, "leaderless" => Leaderless });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Group {
    #[serde(with = "value")]
    pub members: Vec<HostPort>,
    #[serde(with = "value")]
    pub key: u32,
    #[serde(with = "value")]
    pub algorithm: Algorithm,
    #[serde(with = "value")]
    pub threshold_s: f64,
    #[serde(with = "value", skip_serializing_if = "Option::is_none")]
    pub local_stratum: Option<Within<8, 15>>,
}

impl Default for Group {
    fn default() -> Self {
        Self {
            members: Vec::new(),
            key: 1,
            algorithm: Algorithm::Berkeley,
            threshold_s: 1e-3,
            local_stratum: None,
        }
    }
}

impl Group {
    pub fn settings(&self) -> Settings {
        let member =
            |it: &HostPort| (format!("{NAME_PREFIX}{it}"), (it.host.clone(), it.port.unwrap_or(PORT)));
        Settings {
            members: self.members.iter().map(member).collect(),
            key: self.key,
            leaderless: self.algorithm == Algorithm::Leaderless,
            threshold: Span::from_secs_f64(self.threshold_s),
            may_start_from_system_clock: self.local_stratum.is_some(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Broadcast {
    #[serde(with = "value")]
    pub address: Listen<PORT>,
    #[serde(default = "usual_interval", with = "value")]
    pub interval_s: Within<1, 86_400>,
    #[serde(default, with = "value", skip_serializing_if = "Option::is_none")]
    pub key: Option<u32>,
}

fn usual_interval() -> Within<1, 86_400> {
    Within(64)
}
