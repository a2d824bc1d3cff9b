//! Access rules. In chrony and ntpd the most specific rule wins, and in skytick `deny` always does.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use skytick_config::network::Allow;

/// Each rule is compared with all the others.
const MOST_RULES: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Allow,
    Deny,
}

#[derive(Default)]
pub struct Rules(Vec<(IpNet, Verdict)>);

pub fn is_host_name(word: &str) -> bool {
    word.starts_with(char::is_alphabetic) && !word.contains(':')
}

pub fn all_of_ipv4() -> IpNet {
    IpNet::new_assert(Ipv4Addr::UNSPECIFIED.into(), 0)
}

pub fn all_of_ipv6() -> IpNet {
    IpNet::new_assert(Ipv6Addr::UNSPECIFIED.into(), 0)
}

/// Reads an address or a subnet. chrony lets one of IPv4 leave out its last numbers, as in `192.168` or `10/8`.
pub fn parse_subnet(text: &str) -> Option<IpNet> {
    let (address, length) = text.split_once('/').map_or((text, None), |(left, right)| (left, Some(right)));
    let (address, usual_length): (IpAddr, u8) = match address.parse::<Ipv6Addr>() {
        Ok(address) => (address.into(), 128),
        Err(_) => {
            let numbers = address.trim_end_matches('.').split('.').map(|number| number.parse().ok());
            let given: Vec<u8> = numbers.collect::<Option<_>>()?;
            let mut octets = [0; 4];
            octets.get_mut(..given.len())?.copy_from_slice(&given);
            (octets.into(), 8 * given.len() as u8)
        }
    };
    let length = length.map_or(Some(usual_length), |length| length.parse().ok())?;
    Some(IpNet::new(address, length).ok()?.trunc())
}

impl Rules {
    /// Returns nothing if there are too many.
    pub fn add(&mut self, subnet: IpNet, verdict: Verdict) -> Option<()> {
        self.0.retain(|&(earlier, _)| earlier != subnet);
        (self.0.len() < MOST_RULES).then(|| self.0.push((subnet, verdict)))
    }

    pub fn has_denial_of(&self, subnet: IpNet) -> bool {
        self.0.contains(&(subnet, Verdict::Deny))
    }

    /// For chrony's `allow all` and `deny all`, which undo the earlier rules within their subnet.
    pub fn clear_within(&mut self, subnet: IpNet) {
        self.0.retain(|(earlier, _)| !subnet.contains(earlier));
    }

    pub fn allow_list(&self) -> Vec<Allow> {
        as_list(self.with(Verdict::Allow))
    }

    /// A denial is needed only within what is allowed, and must spare the allowed subnets within itself.
    pub fn deny_list(&self) -> Vec<Allow> {
        let allowed = self.with(Verdict::Allow);
        let needed =
            self.with(Verdict::Deny).into_iter().filter(|it| allowed.iter().any(|net| net.contains(it)));
        as_list(needed.flat_map(|denied| without(denied, &allowed)).collect())
    }

    /// For a setting that has no `deny` beside it.
    pub fn single_list(&self) -> Vec<Allow> {
        let denied = self.with(Verdict::Deny);
        as_list(self.with(Verdict::Allow).into_iter().flat_map(|allowed| without(allowed, &denied)).collect())
    }

    fn with(&self, wanted: Verdict) -> Vec<IpNet> {
        self.0.iter().filter(|&&(_, verdict)| verdict == wanted).map(|&(subnet, _)| subnet).collect()
    }
}

/// What is left of `subnet` when the smaller ones among `holes` are cut out of it.
fn without(subnet: IpNet, holes: &[IpNet]) -> Vec<IpNet> {
    let inside: Vec<IpNet> = holes.iter().copied().filter(|hole| subnet.contains(hole)).collect();
    if inside.is_empty() {
        return vec![subnet];
    } else if inside.contains(&subnet) {
        return Vec::new();
    }
    let halves = subnet.subnets(subnet.prefix_len() + 1).into_iter().flatten();
    halves.flat_map(|half| without(half, &inside)).collect()
}

fn as_list(subnets: Vec<IpNet>) -> Vec<Allow> {
    if subnets.contains(&all_of_ipv4()) && subnets.contains(&all_of_ipv6()) {
        return vec![Allow::All];
    }
    subnets.into_iter().map(Allow::Range).collect()
}
