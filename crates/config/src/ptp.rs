//! `[ptp]`: the port that serves the Precision Time Protocol.

use serde::{Deserialize, Serialize};
use skytick_ptp::{Profile, Settings, Transport};

use super::Conflict;
use super::network::{Allow, Interface};
use super::value::{self, Within, keywords};

keywords!(Transport { "udp4" => Udp4, "udp6" => Udp6, "l2" => Ethernet });
keywords!(Profile { "default" => Default, "aes67" => Aes67 });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Ptp {
    #[serde(with = "value")]
    pub interface: Interface,
    #[serde(with = "value")]
    pub transport: Transport,
    #[serde(with = "value")]
    pub profile: Profile,
    /// IEEE 1588-2008 reserves the rest.
    #[serde(with = "value")]
    pub domain: Within<0, 127>,
    #[serde(with = "value")]
    pub priority1: Within<0, 255>,
    #[serde(with = "value")]
    pub priority2: Within<0, 255>,
    #[serde(with = "value")]
    pub allow: Vec<Allow>,
}

impl Default for Ptp {
    fn default() -> Self {
        Self {
            interface: Interface(Some("eth0".into())),
            transport: Transport::Udp4,
            profile: Profile::Default,
            domain: Within(0),
            priority1: Within(128),
            priority2: Within(128),
            allow: vec![Allow::Private],
        }
    }
}

impl Ptp {
    pub fn settings(&self) -> Settings {
        Settings {
            interface: self.interface.0.clone().unwrap_or_default(),
            transport: self.transport,
            profile: self.profile,
            domain: self.domain.0 as u8,
            priority1: self.priority1.0 as u8,
            priority2: self.priority2.0 as u8,
        }
    }

    pub(super) fn check(&self) -> Result<(), Conflict> {
        let conflict = |key, message| Err(Conflict::new("ptp", 0, key, message));
        if self.interface.0.is_none() {
            conflict("interface", "name the interface, such as \"eth0\"; to turn PTP off, remove [ptp]")
        } else if self.profile == Profile::Aes67 && self.transport != Transport::Udp4 {
            conflict("transport", "AES67 runs only over \"udp4\"")
        } else {
            Ok(())
        }
    }
}
