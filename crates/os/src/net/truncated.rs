//! The kernel's count of packets that were shorter than their IP header said. It drops them unseen.

use crate::sysfs::read;

/// Of both families and all interfaces. A sound network has none.
pub fn truncated_packets() -> u64 {
    let v4 = read("/proc/net/netstat").and_then(|table| count_v4(&table));
    let v6 = read("/proc/net/snmp6").and_then(|table| count_v6(&table));
    v4.unwrap_or(0) + v6.unwrap_or(0)
}

/// A line of names is followed by a line of their values.
fn count_v4(table: &str) -> Option<u64> {
    let mut lines = table.lines().filter(|line| line.starts_with("IpExt:")).map(str::split_whitespace);
    let (_, count) = lines.next()?.zip(lines.next()?).find(|&(name, _)| name == "InTruncatedPkts")?;
    count.parse().ok()
}

fn count_v6(table: &str) -> Option<u64> {
    table.lines().find_map(|line| line.strip_prefix("Ip6InTruncatedPkts"))?.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_count_is_found_by_its_name() {
        assert_eq!(
            count_v4("TcpExt: A\nTcpExt: 1\nIpExt: InNoRoutes InTruncatedPkts B\nIpExt: 2 3 4"),
            Some(3)
        );
        assert_eq!(count_v6("Ip6InReceives   \t9\nIp6InTruncatedPkts     \t5\n"), Some(5));
    }
}
