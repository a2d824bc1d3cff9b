//! The one request and one response that pass over TLS in the key exchange (RFC 8915, section 4).

use std::net::IpAddr;

use super::{COOKIE_SUPPLY, SessionKeys, SivKey};

pub const PORT: u16 = 4460;
pub const ALPN: &[u8] = b"ntske/1";
const EXPORTER_LABEL: &[u8] = b"EXPORTER-network-time-security";

const CRITICAL: u16 = 0x8000;
const END: u16 = 0;
const NEXT_PROTOCOL: u16 = 1;
const ERROR: u16 = 2;
const WARNING: u16 = 3;
const ALGORITHM: u16 = 4;
const NEW_COOKIE: u16 = 5;
const NTP_SERVER: u16 = 6;
const NTP_PORT: u16 = 7;

const NTP_V4: [u8; 2] = [0, 0];
const AES_SIV_CMAC_256: [u8; 2] = [0, 15];
const UNRECOGNISED_CRITICAL_RECORD: [u8; 2] = [0, 0];
const BAD_REQUEST: [u8; 2] = [0, 1];
const INTERNAL_ERROR: [u8; 2] = [0, 2];

/// A longer cookie would leave no room in a packet to ask for a second. Those in use have about 100 bytes.
pub const LONGEST_COOKIE: usize = 512;

struct Record<'a> {
    kind: u16,
    critical: bool,
    body: &'a [u8],
}

impl Record<'_> {
    /// Whether it has the critical bit and the body that its type demands (sections 4.1.1 to 4.1.8).
    fn is_well_formed(&self) -> bool {
        let length = self.body.len();
        match self.kind {
            END => self.critical && length == 0,
            NEXT_PROTOCOL => self.critical && length.is_multiple_of(2),
            ERROR | WARNING => self.critical && length == 2,
            ALGORITHM => length.is_multiple_of(2),
            NTP_SERVER => str::from_utf8(self.body).is_ok_and(is_address_or_name),
            NTP_PORT => length == 2,
            _ => true,
        }
    }
}

/// An IP address without a zone, or a domain name in ASCII (section 4.1.7).
fn is_address_or_name(host: &str) -> bool {
    // The lengths are those of RFC 1035, section 2.3.4.
    let is_label = |label: &str| {
        (1..=63).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || matches!(byte, b'-' | b'_'))
    };
    let name = host.strip_suffix('.').unwrap_or(host);
    host.parse::<IpAddr>().is_ok() || (name.len() <= 253 && name.split('.').all(is_label))
}

/// The records up to and with End of Message, and the bytes after it. Nothing if it has not arrived yet.
fn records(mut bytes: &[u8]) -> Option<(Vec<Record<'_>>, &[u8])> {
    let mut records = Vec::new();
    loop {
        let (&[k0, k1, l0, l1], rest) = bytes.split_first_chunk()?;
        let (body, rest) = rest.split_at_checked(u16::from_be_bytes([l0, l1]).into())?;
        let kind = u16::from_be_bytes([k0, k1]);
        records.push(Record { kind: kind & !CRITICAL, critical: kind & CRITICAL != 0, body });
        if kind & !CRITICAL == END {
            return Some((records, rest));
        }
        bytes = rest;
    }
}

fn message<'a>(records: impl IntoIterator<Item = (u16, &'a [u8])>) -> Vec<u8> {
    let mut bytes = Vec::new();
    for (kind, body) in records.into_iter().chain([(CRITICAL | END, &[][..])]) {
        bytes.extend(kind.to_be_bytes());
        bytes.extend((body.len() as u16).to_be_bytes());
        bytes.extend(body);
    }
    bytes
}

/// The list of numbers in the only record of a kind.
fn only<'a>(records: &[Record<'a>], kind: u16) -> Option<&'a [[u8; 2]]> {
    let mut matching = records.iter().filter(|record| record.kind == kind);
    let (numbers, odd) = matching.next()?.body.as_chunks();
    (odd.is_empty() && matching.next().is_none()).then_some(numbers)
}

pub fn is_complete(bytes: &[u8]) -> bool {
    records(bytes).is_some()
}

/// Derives both keys through `export(label, context)`, the TLS session's exporter (RFC 8915, section 5.1).
pub fn session_keys<E>(export: impl Fn(&[u8], &[u8]) -> Result<SivKey, E>) -> Result<SessionKeys, E> {
    let key =
        |direction: u8| export(EXPORTER_LABEL, &[&NTP_V4[..], &AES_SIV_CMAC_256, &[direction]].concat());
    Ok(SessionKeys { client_to_server: key(0)?, server_to_client: key(1)? })
}

pub fn request() -> Vec<u8> {
    message([(CRITICAL | NEXT_PROTOCOL, &NTP_V4[..]), (CRITICAL | ALGORITHM, &AES_SIV_CMAC_256)])
}

fn error(code: [u8; 2]) -> Vec<u8> {
    message([(CRITICAL | ERROR, &code[..])])
}

/// The response to a good request that the server cannot grant.
pub fn internal_error() -> Vec<u8> {
    error(INTERNAL_ERROR)
}

/// Judges a client's request. The error is the response that refuses it.
pub fn check_request(bytes: &[u8]) -> Result<(), Vec<u8>> {
    let Some((records, [])) = records(bytes) else { return Err(error(BAD_REQUEST)) };
    let is_for_servers_only = |record: &Record| matches!(record.kind, ERROR | WARNING | NEW_COOKIE);
    if records.iter().any(|record| record.critical && record.kind > NTP_PORT) {
        return Err(error(UNRECOGNISED_CRITICAL_RECORD));
    } else if records.iter().any(|record| !record.is_well_formed() || is_for_servers_only(record)) {
        return Err(error(BAD_REQUEST));
    }
    let offered =
        |kind| only(&records, kind).filter(|list| !list.is_empty()).ok_or_else(|| error(BAD_REQUEST));
    if !offered(NEXT_PROTOCOL)?.contains(&NTP_V4) {
        Err(message([(CRITICAL | NEXT_PROTOCOL, &[][..])]))
    } else if !offered(ALGORITHM)?.contains(&AES_SIV_CMAC_256) {
        Err(message([(CRITICAL | NEXT_PROTOCOL, &NTP_V4[..]), (CRITICAL | ALGORITHM, &[])]))
    } else {
        Ok(())
    }
}

/// A server's acceptance.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Grant {
    pub cookies: Vec<Vec<u8>>,
    /// Where to send NTP requests, if not to the address of the key exchange.
    pub host: Option<String>,
    /// Their port, if not 123.
    pub port: Option<u16>,
}

/// What is wrong with a server's response. The numbers are an error's code and a record's type.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ResponseError {
    #[error("the server broke off its response")]
    Incomplete,
    #[error("the server refused the request, with code {0}")]
    Refused(u16),
    #[error("the server sent a malformed record of type {0}")]
    Malformed(u16),
    #[error("the server sent a record of type {0} that cannot be understood")]
    NotUnderstood(u16),
    #[error("the server does not offer NTP version 4")]
    NoProtocol,
    #[error("the server does not offer AES-SIV-CMAC-256")]
    NoAlgorithm,
    #[error("the server sent no cookie")]
    NoCookie,
}

impl Grant {
    pub fn to_bytes(&self) -> Vec<u8> {
        let port = self.port.map(u16::to_be_bytes);
        let agreed = [(CRITICAL | NEXT_PROTOCOL, &NTP_V4[..]), (CRITICAL | ALGORITHM, &AES_SIV_CMAC_256)];
        let records = agreed
            .into_iter()
            .chain(self.host.iter().map(|host| (CRITICAL | NTP_SERVER, host.as_bytes())))
            .chain(port.iter().map(|port| (CRITICAL | NTP_PORT, &port[..])))
            .chain(self.cookies.iter().map(|cookie| (NEW_COOKIE, &cookie[..])));
        message(records)
    }

    /// What to give the resolver, unless NTP is on `asked`, the host of the key exchange.
    ///
    /// A name counts as fully qualified (section 4.1.7). The final dot keeps the DNS search list from being tried.
    pub fn host_to_look_up(&self, asked: &str) -> Option<String> {
        let host = self.host.as_deref()?.trim_end_matches('.');
        if host.eq_ignore_ascii_case(asked.trim_end_matches('.')) {
            return None;
        }
        // With the dot, the C library would not find localhost in /etc/hosts.
        let needs_no_dns = host.parse::<IpAddr>().is_ok() || host.eq_ignore_ascii_case("localhost");
        Some(if needs_no_dns { host.into() } else { format!("{host}.") })
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, ResponseError> {
        let (records, _) = records(bytes).ok_or(ResponseError::Incomplete)?;
        let mut grant = Self::default();
        for record in &records {
            let Record { kind, critical, body } = *record;
            match (kind, body) {
                (ERROR | WARNING, &[high, low]) => {
                    return Err(ResponseError::Refused(u16::from_be_bytes([high, low])));
                }
                _ if !record.is_well_formed() => {
                    return Err(ResponseError::Malformed(kind));
                }
                (END | NEXT_PROTOCOL | ALGORITHM, _) => {}
                (NEW_COOKIE, _) if (1..=LONGEST_COOKIE).contains(&body.len()) => {
                    grant.cookies.push(body.into())
                }
                (NTP_SERVER, _) if grant.host.is_none() => {
                    grant.host = Some(String::from_utf8_lossy(body).into());
                }
                (NTP_PORT, &[high, low]) if grant.port.is_none() && [high, low] != [0, 0] => {
                    grant.port = Some(u16::from_be_bytes([high, low]));
                }
                _ if critical || kind <= NTP_PORT => {
                    return Err(ResponseError::NotUnderstood(kind));
                }
                _ => {}
            }
        }
        grant.cookies.truncate(COOKIE_SUPPLY);
        if only(&records, NEXT_PROTOCOL) != Some(&[NTP_V4]) {
            Err(ResponseError::NoProtocol)
        } else if only(&records, ALGORITHM) != Some(&[AES_SIV_CMAC_256]) {
            Err(ResponseError::NoAlgorithm)
        } else if grant.cookies.is_empty() {
            Err(ResponseError::NoCookie)
        } else {
            Ok(grant)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(request: &str) -> Result<(), String> {
        check_request(&hex::decode(request.replace(' ', "")).unwrap()).map_err(hex::encode)
    }

    #[test]
    fn a_request_is_accepted_or_refused_as_the_standard_says() {
        assert_eq!(hex::encode(request()), "80010002000080040002000f80000000");
        // Other offers and unknown records that are not critical do no harm.
        assert_eq!(verdict("8001000480010000 00040004001e000f 04000001aa 80000000"), Ok(()));
        assert_eq!(verdict("800100020000 00040002000f 00060003612e62 00070002007b 80000000"), Ok(()));
        let refusal = |hex: &str| Err(hex.replace(' ', ""));
        assert_eq!(verdict("800100020000 80040002000f 84000000 80000000"), refusal("800200020000 80000000"));
        assert_eq!(verdict("800100020001 80040002000f 80000000"), refusal("80010000 80000000"));
        assert_eq!(verdict("800100020000 80040002001e 80000000"), refusal("800100020000 80040000 80000000"));
        for bad in [
            "80000000",
            "800100020000 80000000",
            "800100020000 80040002000f",
            "800100020000 800100020000 80040002000f 80000000",
            "80010003000000 80040002000f 80000000",
            "800100020000 80040002000f 00050001aa 80000000",
            // End of Message: not critical, with a body, or not at the end.
            "800100020000 80040002000f 00000000",
            "800100020000 80040002000f 80000002aaaa",
            "800100020000 80040002000f 80000000 80000000",
            "000100020000 80040002000f 80000000",
            "800100020001 8004000300000f 80000000",
            "800100020000 80040000 80000000",
            // A port that is not two bytes, and a server that is empty, not ASCII, or has a zone.
            "800100020000 80040002000f 000700017b 80000000",
            "800100020000 80040002000f 8007000300007b 80000000",
            "800100020000 80040002000f 00060000 80000000",
            "800100020000 80040002000f 00060002c3a9 80000000",
            "800100020000 80040002000f 000600053a3a312531 80000000",
        ] {
            assert_eq!(verdict(bad), refusal("800200020001 80000000"), "{bad}");
        }
    }

    #[test]
    fn a_servers_name_is_looked_up_as_fully_qualified() {
        let look_up =
            |host: &str| Grant { host: Some(host.into()), ..Grant::default() }.host_to_look_up("gps.lan");
        for (sent, looked_up) in [
            ("ntp", "ntp."),
            ("ntp.example", "ntp.example."),
            ("ntp.example.", "ntp.example."),
            ("192.0.2.1", "192.0.2.1"),
            ("2001:db8::1", "2001:db8::1"),
        ] {
            assert_eq!(look_up(sent).as_deref(), Some(looked_up));
        }
        assert_eq!(look_up("GPS.lan."), None);
    }

    #[test]
    fn a_response_with_a_malformed_or_repeated_record_is_refused() {
        let parse = |rest: &str| {
            let response = format!("800100020000 80040002000f 00050001aa {rest}");
            Grant::parse(&hex::decode(response.replace(' ', "")).unwrap())
        };
        assert!(parse("8006000161 80070002007b 80000000").is_ok());
        for bad in [
            "00000000",
            "8000000100",
            "8006000161 8006000162 80000000",
            "80070002007b 80070002007c 80000000",
            "80060003612f62 80000000",
        ] {
            assert!(parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn a_grant_reads_back_only_when_it_is_whole_and_usable() {
        let grant =
            Grant { cookies: vec![vec![7; 100]; 8], host: Some("192.0.2.1".into()), port: Some(1123) };
        let bytes = grant.to_bytes();
        assert_eq!(Grant::parse(&bytes), Ok(grant));
        assert!(
            (0..bytes.len()).all(|cut| !is_complete(&bytes[..cut]) && Grant::parse(&bytes[..cut]).is_err())
        );
        assert_eq!(Grant::parse(&Grant::default().to_bytes()), Err(ResponseError::NoCookie));
        assert_eq!(Grant::parse(&check_request(&[]).unwrap_err()), Err(ResponseError::Refused(1)));
        let huge = Grant { cookies: vec![vec![7; 2000]], ..Grant::default() };
        assert!(Grant::parse(&huge.to_bytes()).is_err());
    }
}
