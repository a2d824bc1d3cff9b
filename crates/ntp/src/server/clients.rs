//! The clients of the last day, in a table of fixed size. One look-up serves the rate limit and the status alike.

use std::hash::Hasher;
use std::sync::Arc;

use siphasher::sip::SipHasher13;
use skytick_time::{Raw, Span};

use super::client_id::ClientId;
use super::client_record::{ClientRecord, RateCheck};
use crate::{BusyClient, ClientOrder, ClientStatus};

/// A client may have any record of its bucket, so a flood of one-time addresses evicts mostly its own kind.
const RECORDS_PER_BUCKET: usize = 4;
const BUSIEST_SHOWN: usize = 10;

pub struct ClientTable {
    records: Arc<[ClientRecord]>,
    /// Keyed, so that nobody can pick addresses that share a victim's bucket.
    hasher: SipHasher13,
}

impl ClientTable {
    pub fn new(records: usize, key: &[u8; 16]) -> Self {
        let count = records.max(RECORDS_PER_BUCKET).next_power_of_two();
        Self {
            records: (0..count).map(|_| ClientRecord::default()).collect(),
            hasher: SipHasher13::new_with_key(key),
        }
    }

    /// The client's record. If it has none, it takes the one that is worth least. `interval` is the rate limit's.
    #[inline]
    pub fn record(&self, client: ClientId, now: Raw, interval: Span) -> &ClientRecord {
        let mut hasher = self.hasher;
        hasher.write_u64(client.prefix);
        hasher.write_u64(client.host);
        let buckets = self.records.as_chunks::<RECORDS_PER_BUCKET>().0;
        let bucket = &buckets[hasher.finish() as usize & (buckets.len() - 1)];
        let record = match bucket.iter().find(|record| record.client() == client) {
            Some(own) if !own.is_vacant(now) => return own,
            Some(expired) => expired,
            None => {
                let least =
                    bucket.iter().min_by_key(|record| (record.worth(now, interval), record.last_seen()));
                least.unwrap_or(&bucket[0])
            }
        };
        record.give_to(client, now);
        record
    }

    /// Notes a request, and checks it against a lasting rate of one each `interval`.
    pub fn note(&self, client: ClientId, now: Raw, interval: Span) -> RateCheck {
        self.record(client, now, interval).note_request(now, interval)
    }

    /// Every client. Each is read as it is taken, so the list needs little memory.
    pub fn all(
        &self,
        now: Raw,
        order: ClientOrder,
    ) -> impl ExactSizeIterator<Item = ClientStatus> + Send + use<> {
        let records = Arc::clone(&self.records);
        let mut places: Vec<u32> =
            (0..records.len() as u32).filter(|&index| !records[index as usize].is_vacant(now)).collect();
        // The counts rise meanwhile, so each is read once.
        places.sort_by_cached_key(|&index| {
            let record = &records[index as usize];
            let (last, busiest) = (record.last_request(), u64::from(!record.requests()));
            match order {
                ClientOrder::Requests => (0, busiest),
                ClientOrder::Offset => {
                    (last.offset().map_or(u64::MAX, |it| (i64::MAX - it.abs().nanos()) as u64), busiest)
                }
                ClientOrder::Address => (record.client().prefix, record.client().host),
                ClientOrder::LastSeen => (!record.last_seen().nanos() as u64, busiest),
                ClientOrder::Version => (last.version().map_or(u64::MAX, u64::from), busiest),
            }
        });
        places.into_iter().map(move |index| records[index as usize].status(now))
    }

    pub fn count_wrong(&self, now: Raw) -> u64 {
        self.records.iter().filter(|record| record.is_wrong() && !record.is_vacant(now)).count() as u64
    }

    /// Each client from this place in the table on, with its place. A client keeps its place for as long as it is listed.
    pub fn from_place(&self, first: usize, now: Raw) -> impl Iterator<Item = (usize, ClientStatus)> {
        let listed = self.records.iter().enumerate().skip(first).filter(move |(_, it)| !it.is_vacant(now));
        listed.map(move |(place, record)| (place, record.status(now)))
    }

    pub fn places(&self) -> usize {
        self.records.len()
    }

    /// How many clients were heard lately, and the busiest of them. `interval` is the limit, if one is enforced.
    pub fn busiest(&self, now: Raw, interval: Option<Span>) -> (u64, Vec<BusyClient>) {
        let mut clients = 0;
        let mut top = Vec::<(u64, &ClientRecord)>::new();
        for record in self.records.iter() {
            let (earlier, later) = record.recent_requests(now);
            let requests = u64::from(earlier) + u64::from(later);
            clients += u64::from(requests > 0);
            if requests > top.get(BUSIEST_SHOWN - 1).map_or(0, |least| least.0) {
                top.insert(top.partition_point(|other| other.0 >= requests), (requests, record));
                top.truncate(BUSIEST_SHOWN);
            }
        }
        let describe = |(recent_requests, record): (u64, &ClientRecord)| BusyClient {
            address: record.client().to_string(),
            recent_requests,
            limited: interval.is_some_and(|interval| record.is_over_limit(now, interval)),
        };
        (clients, top.into_iter().map(describe).collect())
    }
}

#[cfg(test)]
mod tests {
    use std::net::IpAddr;

    use super::*;

    const START: Raw = Raw::from_secs(6000);

    fn client(address: &str) -> ClientId {
        ClientId::new(address.parse().unwrap(), &["2001:db8:a::/64".parse().unwrap()])
    }

    fn passed(table: &ClientTable, address: &str, at: Raw, requests: usize) -> usize {
        (0..requests).filter(|_| table.note(client(address), at, Span::SECOND) == RateCheck::Within).count()
    }

    #[test]
    fn a_burst_passes_and_then_the_lasting_pace() {
        let table = ClientTable::new(64, &[1; 16]);
        assert_eq!(passed(&table, "192.0.2.1", START, 100), 32);
        assert_eq!(passed(&table, "::ffff:192.0.2.1", START + Span::from_secs(5), 100), 5);
        assert_eq!(passed(&table, "192.0.2.2", START, 100), 32);
        assert_eq!(passed(&table, "192.0.2.1", START + Span::HOUR, 100), 32);
    }

    #[test]
    fn a_remote_ipv6_prefix_is_one_client() {
        let table = ClientTable::new(64, &[1; 16]);
        assert_eq!(passed(&table, "2001:db8:0:1::1", START, 20), 20);
        assert_eq!(passed(&table, "2001:db8:0:1:ffff::2", START, 20), 12);
        assert_eq!(passed(&table, "2001:db8:0:2::1", START, 20), 20);
    }

    #[test]
    fn each_host_of_a_private_or_attached_ipv6_network_is_a_client() {
        for prefix in ["fd12:3456::", "fe80::", "2001:db8:a::"] {
            let table = ClientTable::new(4096, &[1; 16]);
            assert_eq!(passed(&table, &format!("{prefix}bad"), START, 100), 32);
            assert!((1..=100).all(|host| passed(&table, &format!("{prefix}{host}"), START, 8) == 8));
            let (clients, top) = table.busiest(START, Some(Span::SECOND));
            assert_eq!((clients, &top[0].address), (101, &format!("{prefix}bad")));
        }
        assert_eq!(client("::1").to_string(), "::1");
    }

    #[test]
    fn a_flood_of_other_addresses_does_not_hide_the_busiest() {
        let table = ClientTable::new(64, &[1; 16]);
        passed(&table, "2001:db8::1", START, 500);
        passed(&table, "192.0.2.1", START, 20);
        for address in 0..100_000 {
            assert_eq!(
                table.note(ClientId::new(IpAddr::V4(address.into()), &[]), START, Span::SECOND),
                RateCheck::Within
            );
        }
        assert_eq!(passed(&table, "2001:db8::1", START, 1), 0);

        let (clients, top) = table.busiest(START, Some(Span::SECOND));
        assert_eq!((clients, top.len()), (64, 10));
        assert_eq!(
            top[0],
            BusyClient { address: "2001:db8::/64".into(), recent_requests: 501, limited: true }
        );
        assert_eq!(top[1], BusyClient { address: "192.0.2.1".into(), recent_requests: 20, limited: false });
        assert_eq!(table.busiest(START + Span::MINUTE, None).1[0].recent_requests, 501);
        assert_eq!(table.busiest(START + Span::MINUTE * 2, None), (0, vec![]));
    }

    #[test]
    fn a_client_is_listed_for_a_day_and_then_counted_afresh() {
        let table = ClientTable::new(64, &[1; 16]);
        for poll in 0..3 {
            passed(&table, "192.0.2.1", START + Span::from_secs(1024) * poll, 1);
        }
        table.record(client("192.0.2.2"), START, Span::SECOND).note_denied(START);
        let listed = |at| {
            table
                .all(at, ClientOrder::Requests)
                .map(|it| (it.address, it.requests, it.denied, it.poll_interval_s, it.last_seen_s))
        };
        assert_eq!(
            Vec::from_iter(listed(START + Span::DAY)),
            [("192.0.2.1".into(), 3, 0, Some(1024.0), 84_352.0), ("192.0.2.2".into(), 1, 1, None, 86_400.0)]
        );
        let later = START + Span::DAY * 2;
        passed(&table, "192.0.2.1", later, 1);
        assert_eq!(Vec::from_iter(listed(later)), [("192.0.2.1".into(), 1, 0, None, 0.0)]);
    }

    #[test]
    fn a_thousand_regular_clients_outlast_a_million_strangers() {
        let table = ClientTable::new(crate::server::CLIENT_RECORDS, &[1; 16]);
        let id = |number: u32| ClientId::new(IpAddr::V4(number.into()), &[]);
        for poll in 0..2 {
            for number in 0..1000 {
                table.note(id(number), START + Span::MINUTE * poll, Span::SECOND);
            }
        }
        for number in 1000..1_001_000 {
            table.note(id(number), START + Span::HOUR, Span::SECOND);
        }
        assert!(
            table
                .all(START + Span::HOUR, ClientOrder::Requests)
                .filter(|client| client.requests == 2)
                .count()
                >= 998
        );
    }
}
