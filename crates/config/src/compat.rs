//! `[gpsd]` and `[chrony]`: the ports on which those programs' clients can read. Loopback always may.

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::{Deserialize, Serialize};

use super::network::Allow;
use super::value::{self, Listen};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Gpsd {
    #[serde(with = "value")]
    pub listen: Vec<Listen<2947>>,
    #[serde(with = "value")]
    pub allow: Vec<Allow>,
}

impl Default for Gpsd {
    fn default() -> Self {
        Self { listen: loopback(), allow: vec![Allow::Private] }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Chrony {
    #[serde(with = "value")]
    pub listen: Vec<Listen<323>>,
    #[serde(with = "value")]
    pub allow: Vec<Allow>,
}

impl Default for Chrony {
    fn default() -> Self {
        Self { listen: loopback(), allow: vec![Allow::Private] }
    }
}

fn loopback<const PORT: u16>() -> Vec<Listen<PORT>> {
    vec![Listen((Ipv4Addr::LOCALHOST, PORT).into()), Listen((Ipv6Addr::LOCALHOST, PORT).into())]
}
