//! The kernel's routing tables, as `/proc/net` shows them: the main one for IPv4, and all for IPv6.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use skytick_ntp::Route;

/// Of each family. A router's table may hold the whole internet, which is too much to read every few seconds.
const MOST_ROUTES: usize = 1024;

// From the kernel's route.h and ipv6_route.h.
const RTF_UP: u32 = 0x0001;
const RTF_GATEWAY: u32 = 0x0002;
const RTF_REJECT: u32 = 0x0200;
const RTF_ANYCAST: u32 = 0x0010_0000;
const RTF_LOCAL: u32 = 0x8000_0000;

/// The routes that lead to other hosts. A family whose table cannot be read has none.
pub fn routes() -> Vec<Route> {
    let lines = |path| {
        let file = File::open(path).ok();
        file.into_iter()
            .flat_map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok).take(MOST_ROUTES))
    };
    let v4 = lines("/proc/net/route").filter_map(|line| parse_v4(&String::from_utf8_lossy(&line)));
    let v6 = lines("/proc/net/ipv6_route").filter_map(|line| parse_v6(&String::from_utf8_lossy(&line)));
    v4.chain(v6).collect()
}

fn route(destination: IpNet, flags: &str) -> Option<Route> {
    let flags = u32::from_str_radix(flags, 16).ok()?;
    let leads_to_others = flags & (RTF_UP | RTF_REJECT | RTF_ANYCAST | RTF_LOCAL) == RTF_UP;
    leads_to_others.then_some(Route { destination, is_on_link: flags & RTF_GATEWAY == 0 })
}

fn parse_v4(line: &str) -> Option<Route> {
    let columns: Vec<&str> = line.split_whitespace().collect();
    let [interface, destination, _gateway, flags, _, _, _, mask, ..] = columns[..] else { return None };
    // A blackhole has no flag of its own, and no interface.
    if interface == "*" {
        return None;
    }
    // The kernel prints an address in network order as if it were a number of this machine's.
    let address = |hex| u32::from_str_radix(hex, 16).ok().map(|bits| Ipv4Addr::from(bits.to_ne_bytes()));
    route(Ipv4Net::with_netmask(address(destination)?, address(mask)?).ok()?.into(), flags)
}

fn parse_v6(line: &str) -> Option<Route> {
    let columns: Vec<&str> = line.split_whitespace().collect();
    let [destination, length, _, _, _gateway, _, _, _, flags, ..] = columns[..] else { return None };
    let address = Ipv6Addr::from_bits(u128::from_str_radix(destination, 16).ok()?);
    route(Ipv6Net::new(address, u8::from_str_radix(length, 16).ok()?).ok()?.into(), flags)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route_to(destination: &str, is_on_link: bool) -> Option<Route> {
        Some(Route { destination: destination.parse().unwrap(), is_on_link })
    }

    #[test]
    fn only_routes_that_lead_to_other_hosts_are_read() {
        let [network, mask] = [[192, 0, 2, 0], [255, 255, 255, 0]].map(u32::from_ne_bytes);
        let v4 = |interface, flags| {
            parse_v4(&format!("{interface}\t{network:08X}\t0\t{flags}\t0\t0\t0\t{mask:08X}\t0"))
        };
        assert_eq!(v4("eth0", "0001"), route_to("192.0.2.0/24", true));
        assert_eq!(v4("eth0", "0003"), route_to("192.0.2.0/24", false));
        assert_eq!([v4("*", "0001"), v4("*", "0201"), v4("Iface", "Flags")], [None; 3]);

        let v6 = |flags| parse_v6(&format!("20010db8{0:024} 40 {0:032} 00 {0:032} 100 1 0 {flags} eth0", 0));
        assert_eq!(v6("00440001"), route_to("2001:db8::/64", true));
        assert_eq!(v6("00000003"), route_to("2001:db8::/64", false));
        assert_eq!([v6("80200001"), v6("00200201"), v6("00300001")], [None; 3]);
    }
}
