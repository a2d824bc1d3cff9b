//! Who is at home, and so may learn the antenna's position and the clients' addresses.
//!
//! To be attached to a network is not enough. A provider puts other customers on the same public subnet, or behind the
//! same carrier-grade NAT. So it matters what kind of link leads to the peer.

use std::net::IpAddr;

use ipnet::IpNet;

use super::access::is_private;

/// The interface through which a peer is reached.
#[derive(Clone, Debug)]
pub struct Way {
    /// Whether it is a VPN's, which admits only those who have its keys.
    pub is_tunnel: bool,
    /// Our own addresses on it.
    pub addresses: Vec<IpNet>,
}

impl Way {
    /// A home's router hands out private IPv4 addresses, or none. A provider hands out others.
    fn is_providers(&self) -> bool {
        let v4 = self.addresses.iter().map(IpNet::addr).filter(|own| own.is_ipv4() && !is_link_local(*own));
        v4.clone().next().is_some() && !v4.clone().any(is_private)
    }
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(v4) => v4.is_link_local(),
        IpAddr::V6(v6) => v6.is_unicast_link_local(),
    }
}

/// For a `peer` that is private or on an attached network. `way` is asked only where the address does not decide.
pub fn is_at_home(peer: IpAddr, way: impl FnOnce() -> Option<Way>) -> bool {
    let peer = peer.to_canonical();
    // Every link has link-local addresses, also a provider's.
    if is_private(peer) && !is_link_local(peer) {
        return true;
    }
    let may_be_on_a_lan = peer.is_ipv6() || is_link_local(peer);
    way().is_some_and(|way| way.is_tunnel || (may_be_on_a_lan && !way.is_providers()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at_home(own: &str, is_tunnel: bool, peers: &'static str) -> Vec<&'static str> {
        let way = Way { is_tunnel, addresses: own.split(' ').map(|it| it.parse().unwrap()).collect() };
        peers.split(' ').filter(|peer| is_at_home(peer.parse().unwrap(), || Some(way.clone()))).collect()
    }

    #[test]
    fn a_lan_is_home_over_all_its_addresses() {
        let peers = "192.168.1.7 2001:db8::7 fe80::7 169.254.0.7";
        assert_eq!(at_home("192.168.1.2/24 2001:db8::2/64", false, peers).len(), 4);
        assert_eq!(at_home("169.254.0.2/16 2001:db8::2/64", false, peers).len(), 4);
        assert_eq!(at_home("2001:db8::2/64", false, peers).len(), 4);
    }

    #[test]
    fn a_providers_link_is_not_and_a_tunnel_is() {
        let peers = "198.51.100.77 ::ffff:100.64.0.77 2001:db8::77 fe80::77";
        for own in ["198.51.100.10/24 2001:db8::10/64", "100.64.0.10/22 169.254.0.2/16 2001:db8::10/64"] {
            assert_eq!(at_home(own, false, peers), [""; 0]);
            assert_eq!(at_home(own, true, peers).len(), 4);
        }
        assert_eq!(at_home("192.168.1.2/24 198.51.100.10/24", false, "198.51.100.77"), [""; 0]);
    }
}
