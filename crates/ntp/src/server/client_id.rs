//! Who counts as one client.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::access::is_local;

/// One address, or one remote IPv6 prefix of 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct ClientId {
    pub(super) prefix: u64,
    /// The rest of an IPv6 address, or zero for a whole prefix.
    pub(super) host: u64,
}

impl ClientId {
    /// IPv4 addresses are kept as prefixes in 0:ffff::/32, which is reserved.
    const V4: u64 = 0xFFFF << 32;

    /// A remote host can use all of its /64, so that is one client. On our own networks a /64 is a whole LAN.
    #[inline]
    pub fn new(address: IpAddr, attached: &[IpNet]) -> Self {
        match address.to_canonical() {
            IpAddr::V6(v6) if is_local(address, attached) => {
                Self { host: v6.to_bits() as u64, ..Self::by_prefix(address) }
            }
            _ => Self::by_prefix(address),
        }
    }

    /// The IPv4 address, or the IPv6 prefix wherever it is.
    #[inline]
    pub fn by_prefix(address: IpAddr) -> Self {
        let prefix = match address.to_canonical() {
            IpAddr::V4(v4) => Self::V4 | u64::from(v4.to_bits()),
            IpAddr::V6(v6) => (v6.to_bits() >> 64) as u64,
        };
        Self { prefix, host: 0 }
    }
}

impl std::fmt::Display for ClientId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let v6 = Ipv6Addr::from_bits(u128::from(self.prefix) << 64 | u128::from(self.host));
        match self.host {
            0 if self.prefix >> 32 == Self::V4 >> 32 => Ipv4Addr::from_bits(self.prefix as u32).fmt(f),
            0 => write!(f, "{v6}/64"),
            _ => v6.fmt(f),
        }
    }
}
