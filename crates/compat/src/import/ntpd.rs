//! ntp.conf, as ntpd and NTPsec read it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use skytick_config::Listen;
use skytick_ntp::PORT;

use super::access::{Verdict, all_of_ipv4, all_of_ipv6, is_host_name, parse_subnet};
use super::draft::{Draft, KeyFile};
use super::ledger::Fate;
use super::options::{Options, is_among};
use super::reader::{Line, Reader};
use super::{ntpd_refclock, servers};

/// Directives whose work skytick does unasked, and how.
const NOT_NEEDED: [(&str, &str); 5] = [
    ("driftfile", "skytick keeps its state in /var/lib/skytick."),
    (
        "statsdir statistics filegen logfile logconfig",
        "See `skytick events`, and the history on the status page.",
    ),
    ("trustedkey", "Every key in the key file is trusted."),
    ("discard limit mru", "Clients are limited by default; see `rate_limit` under [ntp]."),
    ("pidfile rlimit", "It concerns only ntpd's own process."),
];
const NO_COUNTERPART: &str = "autokey broadcastclient broadcastdelay controlkey crypto disable dscp enable \
    keysdir manycastclient manycastserver multicastclient nonvolatile ntpsigndsocket phone requestkey reset revoke \
    saveconfigdir setvar tinker trap ttl unpeer unrestrict";
/// Flags of `restrict` that keep a plain client from getting the time.
const DENYING: &str = "ignore noserve notrust";
/// Flags about ntpd's control protocol and its peers, neither of which skytick has, and about its rate limit.
const HARMLESS: &str = "nomodify noquery nopeer noepeer notrap nomrulist lowpriotrap ippeerlimit kod limited";
/// ntpd's default interval between broadcasts, as an exponent of two.
const BROADCAST_POLL: u32 = 6;

pub fn read(lines: &[Line], reader: &mut Reader, draft: &mut Draft) {
    // Without a rule, ntpd serves everyone.
    let rules = draft.access.get_or_insert_default();
    rules.add(all_of_ipv4(), Verdict::Allow);
    rules.add(all_of_ipv6(), Verdict::Allow);
    read_lines(lines, reader, draft);
}

fn read_lines(lines: &[Line], reader: &mut Reader, draft: &mut Draft) {
    let clocks = ntpd_refclock::read_classic(lines, draft);
    for line in lines {
        let (directive, words) = line.words();
        let fate = match (directive.as_str(), &words[..]) {
            ("server" | "fudge", [address, ..]) if clocks.contains_key(address) => clocks[address].clone(),
            ("includefile", [file]) => {
                let included =
                    reader.include(&line.path(file), |lines, reader| read_lines(lines, reader, draft));
                included.map_or_else(Fate::remark, |()| Fate::Carried)
            }
            ("keys", [file]) => {
                draft.set_key_file(KeyFile { line: line.clone(), path: line.path(file), is_ntpds: true });
                continue;
            }
            _ => translate(line, &directive, &words, draft).unwrap_or(Fate::NotUnderstood),
        };
        draft.ledger.add(line, fate);
    }
}

/// Returns nothing for a line that ntpd would not take either.
fn translate(line: &Line, directive: &str, words: &[&str], draft: &mut Draft) -> Option<Fate> {
    match (directive, words) {
        ("refclock", _) => ntpd_refclock::read_named(words, draft),
        ("server" | "pool" | "peer", _) => servers::read(directive, words, &mut draft.config.upstreams),
        ("restrict", _) => restrict(words, draft),
        ("leapfile", [file, ..]) => Some(draft.set_leap_file(line.path(file))),
        ("leapsmearinterval", [_]) => {
            draft.config.clock.leap_smear = true;
            Some(Fate::remark(
                "Clients get a leap second spread evenly from noon to noon, whatever this interval.",
            ))
        }
        ("disable", ["ntp"]) => {
            draft.config.clock.steer = false;
            Some(Fate::Carried)
        }
        ("interface" | "nic", _) => Some(interface(words, &mut draft.config.ntp.listen)),
        ("tos", _) => Some(tos(words, draft)),
        ("nts", _) => Some(nts(line, words, draft)),
        ("broadcast", [address, words @ ..]) => {
            let mut options = Options::new(words, "key minpoll version ttl");
            let exponent: u32 = options.value("minpoll").unwrap_or(BROADCAST_POLL);
            draft.add_broadcast(
                address.parse().ok()?,
                None,
                2_u32.saturating_pow(exponent),
                options.value("key"),
            );
            Some(Fate::with_remarks(Vec::from_iter(options.remark())))
        }
        _ if is_among(directive, NO_COUNTERPART) => Some(Fate::no_counterpart()),
        _ => NOT_NEEDED
            .iter()
            .find(|(names, _)| is_among(directive, names))
            .map(|&(_, why)| Fate::NotNeeded(why)),
    }
}

fn restrict(words: &[&str], draft: &mut Draft) -> Option<Fate> {
    let (defaults, words) = match words {
        ["-4", rest @ ..] => (vec![all_of_ipv4()], rest),
        ["-6", rest @ ..] => (vec![all_of_ipv6()], rest),
        all => (vec![all_of_ipv4(), all_of_ipv6()], all),
    };
    let (address, flags) = words.split_first()?;
    let mut options = Options::new(flags, "mask ippeerlimit");
    let subnets = match (address.to_ascii_lowercase().as_str(), options.value::<String>("mask")) {
        ("default", _) => defaults,
        ("source", _) => {
            return Some(Fate::NotNeeded("The answers of a server that was asked are always heard."));
        }
        ("localhost", None) => vec![parse_subnet("127.0.0.1")?, parse_subnet("::1")?],
        (name, _) if is_host_name(name) => {
            return Some(Fate::host_name_in_rule());
        }
        (address, Some(mask)) => {
            vec![IpNet::with_netmask(address.parse().ok()?, mask.parse().ok()?).ok()?.trunc()]
        }
        (subnet, None) => vec![parse_subnet(subnet)?],
    };
    let wants_key = flags.iter().any(|flag| flag.eq_ignore_ascii_case("notrust"));
    let verdict = if options.take(DENYING) { Verdict::Deny } else { Verdict::Allow };
    let rules = draft.access.as_mut()?;
    for subnet in subnets {
        // ntpd adds up the flags of all the lines for one subnet.
        if !rules.has_denial_of(subnet) {
            rules.add(subnet, verdict)?;
        }
    }
    options.take(HARMLESS);
    let denial =
        wants_key.then(|| "These clients are denied, as skytick cannot demand a key of them.".to_owned());
    Some(Fate::with_remarks(denial.into_iter().chain(options.remark()).collect()))
}

fn interface(words: &[&str], listen: &mut Vec<Listen<PORT>>) -> Fate {
    let addresses: Vec<IpAddr> = match words {
        ["listen", "lo"] => vec![Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()],
        ["listen", address] => Vec::from_iter(address.parse().ok()),
        _ => Vec::new(),
    };
    if addresses.is_empty() {
        return Fate::remark(
            "It is left out. Check `listen` under [ntp]: skytick serves only on the addresses there, or on all if it is not set.",
        );
    }
    for address in addresses {
        let address = Listen((address, PORT).into());
        listen.retain(|earlier| *earlier != Listen::ANY && *earlier != address);
        listen.push(address);
    }
    Fate::Carried
}

fn tos(words: &[&str], draft: &mut Draft) -> Fate {
    let with_value =
        "orphan orphanwait minclock maxclock minsane mindist maxdist floor ceiling cohort beacon basedate";
    let mut options = Options::new(words, with_value);
    let mut remarks = Vec::new();
    if let Some(Fate::Remark(remark)) =
        options.value("orphan").map(|stratum| draft.set_local_stratum(stratum))
    {
        remarks.push(remark);
    }
    remarks.extend(options.remark());
    Fate::with_remarks(remarks)
}

fn nts(line: &Line, words: &[&str], draft: &mut Draft) -> Fate {
    let mut options =
        Options::new(words, "cert key ca cookie port aead mintls maxtls tlsciphers tlsciphersuites");
    options.take("enable cookie");
    if let Some(file) = options.value::<String>("cert") {
        draft.config.nts.get_or_insert_default().certificate = line.path(&file);
    }
    if let Some(file) = options.value::<String>("key") {
        draft.config.nts.get_or_insert_default().key = line.path(&file);
    }
    if let Some(file) = options.value::<String>("ca") {
        draft.roots = Some(line.path(&file));
    }
    Fate::with_remarks(Vec::from_iter(options.remark()))
}
