//! chrony.conf, as chrony.conf(5) describes it.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::path::PathBuf;

use skytick_clock::StepPolicy;
use skytick_config::compat::Chrony;
use skytick_config::network::Interface;
use skytick_config::{Listen, Setting};

use super::access::{Rules, Verdict, all_of_ipv4, all_of_ipv6, is_host_name, parse_subnet};
use super::draft::{Draft, KeyFile, USUAL_LOCAL_STRATUM};
use super::ledger::Fate;
use super::options::{Options, is_among};
use super::reader::{Line, Reader};
use super::{chrony_refclock, servers};

/// Directives whose work skytick does unasked, and how.
const NOT_NEEDED: [(&str, &str); 8] = [
    ("driftfile dumpdir dumponexit ntsdumpdir", "skytick keeps its state in /var/lib/skytick."),
    ("rtcsync rtconutc hwclockfile", "The kernel is always told to keep the RTC."),
    ("leapsectz", "Leap seconds come from the system's list and from the sources."),
    ("log logdir logbanner logchange", "See `skytick events`, and the history on the status page."),
    ("ratelimit clientloglimit", "Clients are limited by default; see `rate_limit` under [ntp]."),
    ("tempcomp", "The crystal's temperature curve is learned."),
    ("user pidfile lock_all sched_priority ntsprocesses", "It concerns only chronyd's own process."),
    (
        "maxupdateskew maxclockerror maxdrift maxjitter maxslewrate corrtimeratio minsamples maxsamples combinelimit \
         reselectdist stratumweight fallbackdrift clockprecision",
        "skytick's estimator needs no tuning.",
    ),
];
const NO_COUNTERPART: &str = "acquisitionport authselectmode bindacqaddress bindacqdevice bindcmddevice binddevice \
    cmdratelimit commandkey dscp generatecommandkey hwtstimeout initstepslew mailonchange manual maxchange maxntsconnections \
    maxdistance minsources noclientlog nocerttimecheck nosystemcert ntpsigndsocket ntsaeads ntsntpserver ntsratelimit ntsrefresh \
    ntsrotate opencommands ptpdomain ptpport refresh rtcautotrim rtcdevice rtcfile";

/// A service's addresses. chrony has one for each family, and a port of 0 turns the service off.
struct Binding {
    v4: IpAddr,
    v6: IpAddr,
    port: u16,
}

impl Binding {
    fn set(&mut self, address: IpAddr) {
        *(if address.is_ipv4() { &mut self.v4 } else { &mut self.v6 }) = address;
    }

    fn listen<const PORT: u16>(&self) -> Vec<Listen<PORT>> {
        let addresses = match self.port {
            0 => vec![],
            _ if self.v4.is_unspecified() && self.v6.is_unspecified() => vec![self.v6],
            _ => vec![self.v4, self.v6],
        };
        addresses.into_iter().map(|address| Listen((address, self.port).into())).collect()
    }
}

struct Translator<'a> {
    draft: &'a mut Draft,
    ntp: Binding,
    monitoring: Binding,
    monitoring_access: Rules,
    nts_port: Option<u16>,
    steps: bool,
}

pub fn read(lines: &[Line], reader: &mut Reader, draft: &mut Draft) {
    draft.access.get_or_insert_default();
    let mut translator = Translator {
        draft,
        ntp: Binding { v4: Ipv4Addr::UNSPECIFIED.into(), v6: Ipv6Addr::UNSPECIFIED.into(), port: 123 },
        monitoring: Binding { v4: Ipv4Addr::LOCALHOST.into(), v6: Ipv6Addr::LOCALHOST.into(), port: 323 },
        monitoring_access: Rules::default(),
        nts_port: None,
        steps: false,
    };
    translator.read(lines, reader);
    translator.finish();
}

impl Translator<'_> {
    fn read(&mut self, lines: &[Line], reader: &mut Reader) {
        for line in lines {
            let (directive, words) = line.words();
            let fate = match (directive.as_str(), &words[..]) {
                ("include", [pattern]) => self.include(reader.files.matching(&line.path(pattern)), reader),
                ("confdir", [_, ..]) => self.include(files_in(line, &words, "*.conf", reader), reader),
                ("sourcedir", [_, ..]) => self.include_sources(line, &words, reader),
                ("keyfile", [file]) => {
                    self.draft.set_key_file(KeyFile {
                        line: line.clone(),
                        path: line.path(file),
                        is_ntpds: false,
                    });
                    continue;
                }
                _ => self.translate(line, &directive, &words).unwrap_or(Fate::NotUnderstood),
            };
            self.draft.ledger.add(line, fate);
        }
    }

    fn include(&mut self, files: Vec<PathBuf>, reader: &mut Reader) -> Fate {
        if files.is_empty() {
            return Fate::NotNeeded("No such file was found.");
        }
        let include = |file: &PathBuf| reader.include(file, |lines, reader| self.read(lines, reader)).err();
        Fate::with_remarks(files.iter().filter_map(include).map(|error| error.to_string()).collect())
    }

    fn include_sources(&mut self, line: &Line, folders: &[&str], reader: &mut Reader) -> Fate {
        let is_lasting = |folder: &&str| !folder.starts_with("/run/") && !folder.starts_with("/var/run/");
        let (lasting, passing): (Vec<&str>, Vec<&str>) = folders.iter().copied().partition(is_lasting);
        match self.include(files_in(line, &lasting, "*.sources", reader), reader) {
            Fate::Carried | Fate::NotNeeded(_) if !passing.is_empty() => Fate::remark(
                "Servers that DHCP hands out are not used. To keep one, give it an [[upstream]].",
            ),
            fate => fate,
        }
    }

    /// Returns nothing for a line that chrony would not take either.
    fn translate(&mut self, line: &Line, directive: &str, words: &[&str]) -> Option<Fate> {
        let config = &mut self.draft.config;
        match (directive, words) {
            ("server" | "pool" | "peer", _) => return servers::read(directive, words, &mut config.upstreams),
            ("refclock", _) => return chrony_refclock::read(words, self.draft),
            ("allow" | "deny", _) => return rule(directive, words, self.draft.access.as_mut()?),
            ("cmdallow" | "cmddeny", _) => return rule(directive, words, &mut self.monitoring_access),
            ("local", _) => return Some(self.local(words)),
            ("leapseclist", [file]) => return Some(self.draft.set_leap_file(line.path(file))),
            ("leapsecmode" | "smoothtime" | "hwtimestamp", [_, ..]) => return self.in_part(directive, words),
            ("bindcmdaddress", [path]) if path.starts_with('/') => return Some(Fate::no_counterpart()),
            ("bindcmdaddress", [address]) => self.monitoring.set(address.parse().ok()?),
            ("bindaddress", [address]) => self.ntp.set(address.parse().ok()?),
            ("cmdport", [port]) => self.monitoring.port = port.parse().ok()?,
            ("port", [port]) => self.ntp.port = port.parse().ok()?,
            ("ntsport", [port]) => self.nts_port = Some(port.parse().ok()?),
            ("ntsservercert", [file]) => config.nts.get_or_insert_default().certificate = line.path(file),
            ("ntsserverkey", [file]) => config.nts.get_or_insert_default().key = line.path(file),
            ("ntstrustedcerts", [file]) => return Some(self.draft.set_roots(line.path(file))),
            ("makestep", [_, updates]) => {
                config.clock.step = match updates.parse::<i64>().ok()? {
                    ..0 => StepPolicy::Always,
                    0 => StepPolicy::Never,
                    1.. => StepPolicy::Start,
                };
                self.steps = true;
            }
            ("broadcast", [interval_s, address, port @ ..]) if port.len() < 2 => {
                let port: Option<std::num::NonZeroU16> =
                    port.first().map(|port| port.parse()).transpose().ok()?;
                self.draft.add_broadcast(
                    address.parse().ok()?,
                    port.map(u16::from),
                    interval_s.parse().ok()?,
                    None,
                );
            }
            ("ntstrustedcerts", _) => return Some(Fate::no_counterpart()),
            _ if is_among(directive, NO_COUNTERPART) => return Some(Fate::no_counterpart()),
            _ => {
                let &(_, reason) =
                    NOT_NEEDED.iter().find(|(directives, _)| is_among(directive, directives))?;
                return Some(Fate::NotNeeded(reason));
            }
        }
        Some(Fate::Carried)
    }

    fn local(&mut self, words: &[&str]) -> Fate {
        let mut options = Options::new(words, "stratum distance activate waitsynced waitunsynced");
        let fate = self.draft.set_local_stratum(options.value("stratum").unwrap_or(USUAL_LOCAL_STRATUM));
        match (fate, options.remark()) {
            (Fate::Remark(first), Some(second)) => Fate::Remark(format!("{first} {second}")),
            (fate, remark) => remark.map_or(fate, Fate::Remark),
        }
    }

    /// Directives of which only some forms have a counterpart.
    fn in_part(&mut self, directive: &str, words: &[&str]) -> Option<Fate> {
        let config = &mut self.draft.config;
        let has = |wanted: &str| words.iter().any(|word| word.eq_ignore_ascii_case(wanted));
        Some(match directive {
            "leapsecmode" if has("system") => Fate::NotNeeded("The kernel always inserts a leap second."),
            "leapsecmode" => {
                Fate::remark("It is left out. The kernel inserts a leap second into the system clock.")
            }
            "smoothtime" if has("leaponly") => {
                config.clock.leap_smear = true;
                Fate::remark(
                    "Clients get a leap second spread evenly from noon to noon, not along chrony's curve.",
                )
            }
            "hwtimestamp" if has("*") || config.ntp.hardware_timestamps.0.is_some() => {
                Fate::remark("It is left out. Name one interface as `hardware_timestamps` under [ntp].")
            }
            "hwtimestamp" => {
                config.ntp.hardware_timestamps = Interface::parse(words[0]).ok()?;
                let options = Options::new(&words[1..], "minpoll maxpoll precision txcomp rxcomp rxfilter");
                let needs =
                    "The service needs CAP_NET_ADMIN for this; see install.md in the manual.".to_owned();
                Fate::with_remarks(std::iter::once(needs).chain(options.remark()).collect())
            }
            _ => Fate::no_counterpart(),
        })
    }

    fn finish(self) {
        let Draft { config, ledger, .. } = self.draft;
        config.ntp.listen = self.ntp.listen();
        if self.ntp.port == 0 || self.nts_port == Some(0) {
            config.nts = None;
        }
        if let Some(nts) = &mut config.nts {
            nts.listen =
                Binding { port: self.nts_port.unwrap_or(nts.listen[0].0.port()), ..self.ntp }.listen();
        }
        if self.monitoring.port == 0 {
            ledger.remark("chrony's monitoring port was off. For chronyc to work, add a [chrony] table.");
        } else {
            let mut table = Chrony { listen: self.monitoring.listen(), ..Chrony::default() };
            if !(self.monitoring.v4.is_loopback() && self.monitoring.v6.is_loopback()) {
                table.allow = self.monitoring_access.single_list();
            }
            config.chrony = Some(table);
        }
        if !self.steps {
            ledger.remark("There was no `makestep`, but skytick steps the clock at its start. `step = \"never\"` forbids that.");
        }
    }
}

/// The files of several folders in the order of their names. Of two with one name, the earlier folder's is taken.
fn files_in(line: &Line, folders: &[&str], pattern: &str, reader: &Reader) -> Vec<PathBuf> {
    let mut by_name = BTreeMap::new();
    for file in folders.iter().flat_map(|folder| reader.files.matching(&line.path(folder).join(pattern))) {
        by_name.entry(file.file_name().map(ToOwned::to_owned)).or_insert(file);
    }
    by_name.into_values().collect()
}

/// `allow`, `deny`, `cmdallow` or `cmddeny`.
fn rule(directive: &str, words: &[&str], rules: &mut Rules) -> Option<Fate> {
    let verdict = if directive.ends_with("allow") { Verdict::Allow } else { Verdict::Deny };
    let has_all = words.first().is_some_and(|word| word.eq_ignore_ascii_case("all"));
    let subnets = match words[usize::from(has_all)..] {
        [] => vec![all_of_ipv4(), all_of_ipv6()],
        [name] if is_host_name(name) => {
            return Some(Fate::host_name_in_rule());
        }
        [subnet] => vec![parse_subnet(subnet)?],
        _ => return None,
    };
    for subnet in subnets {
        if has_all {
            rules.clear_within(subnet);
        }
        rules.add(subnet, verdict)?;
    }
    Some(Fate::Carried)
}
