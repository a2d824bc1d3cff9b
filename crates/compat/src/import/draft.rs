//! The settings while they are gathered, and what chrony's and ntpd's have in common.

use std::net::IpAddr;
use std::path::PathBuf;

use skytick_config::group::{Broadcast, Group};
use skytick_config::{Config, Find, Listen, SYSTEM_LEAP_LIST, Within, network};
use skytick_ntp::{Keys, PORT};
use skytick_text as text;

use super::access::Rules;
use super::ledger::{Fate, Ledger};
use super::reader::{Files, Line};
use super::receivers::Receivers;

/// The strata that `local_stratum` takes.
const LOCAL_STRATA: std::ops::RangeInclusive<u32> = 8..=15;
pub const USUAL_LOCAL_STRATUM: u32 = 10;

pub struct KeyFile {
    pub line: Line,
    pub path: PathBuf,
    /// ntpd takes a long key as hexadecimal digits, where chrony and skytick want `HEX:` before them.
    pub is_ntpds: bool,
}

#[derive(Default)]
pub struct Draft {
    pub config: Config,
    pub ledger: Ledger,
    pub receivers: Receivers,
    /// Nothing unless a time daemon's settings were read.
    pub access: Option<Rules>,
    key_file: Option<KeyFile>,
    /// The certificates that vouch for every NTS server.
    pub roots: Option<PathBuf>,
}

impl Draft {
    pub fn use_gpsd(&mut self) {
        self.config.gpsd.get_or_insert_default();
        self.receivers.has_messages = true;
    }

    pub fn set_local_stratum(&mut self, stratum: u32) -> Fate {
        let allowed = stratum.clamp(*LOCAL_STRATA.start(), *LOCAL_STRATA.end());
        self.config.group = Some(Group { local_stratum: Some(Within(allowed)), ..Group::default() });
        if allowed == stratum {
            return Fate::Carried;
        }
        Fate::remark(format!(
            "The stratum is now {allowed}, so that clients can tell this time from a reference's."
        ))
    }

    pub fn set_leap_file(&mut self, path: PathBuf) -> Fate {
        if path.as_os_str() == SYSTEM_LEAP_LIST {
            return Fate::NotNeeded("The system's list is read by default.");
        }
        self.config.clock.leap_file = Find::Path(path);
        Fate::Carried
    }

    /// What becomes of its line is known only at the end.
    pub fn set_key_file(&mut self, key_file: KeyFile) {
        if let Some(earlier) = self.key_file.replace(key_file) {
            self.ledger.add(&earlier.line, Fate::NotNeeded("A later line replaces it."));
        }
    }

    /// chrony adds such certificates to the system's, and skytick takes them in their place.
    pub fn set_roots(&mut self, path: PathBuf) -> Fate {
        self.roots = Some(path);
        Fate::remark(
            "Every NTS server is now checked against the last such file alone. \
             Remove `roots` from each server that has a public certificate.",
        )
    }

    pub fn add_broadcast(&mut self, address: IpAddr, port: Option<u16>, interval_s: u32, key: Option<u32>) {
        let address = Listen((address, port.unwrap_or(PORT)).into());
        self.config.broadcasts.push(Broadcast {
            address,
            interval_s: Within(interval_s.clamp(1, 86_400)),
            key,
        });
    }

    pub fn finish(mut self, files: &dyn Files) -> (Config, Ledger) {
        self.finish_keys(files);
        let mut config = self.config;
        config.receivers = self.receivers.finish(&mut self.ledger);
        for upstream in config.upstreams.iter_mut().filter(|upstream| upstream.nts) {
            upstream.roots = self.roots.clone();
        }
        if let Some(rules) = self.access {
            config.ntp.allow = rules.allow_list();
            config.ntp.deny = rules.deny_list();
            if config.ntp.allow.is_empty() {
                self.ledger.remark("No client was allowed, so none is served. For your own network, set allow = [\"private\"].");
            }
        }
        if config.receivers.is_empty() && config.upstreams.is_empty() && config.group.is_none() {
            self.ledger.remark("No source of time is named, so skytick will look for a receiver.");
        }
        if config.nts.is_some() {
            self.ledger.remark("The skytick user must be able to read the key under [nts].");
        }
        (config, self.ledger)
    }

    /// Debian's sample settings name a key file that has no keys. Clients may use keys that no setting names.
    fn finish_keys(&mut self, files: &dyn Files) {
        let is_used = self.config.upstreams.iter().any(|upstream| upstream.key.is_some())
            || self.config.broadcasts.iter().any(|broadcast| broadcast.key.is_some());
        let Some(KeyFile { line, path, is_ntpds }) = self.key_file.take() else {
            if is_used {
                self.config.keys = Some(network::Keys::default());
                self.ledger.remark("A key is used, and no key file was named. Put it in /etc/skytick/keys.");
            }
            return;
        };
        let contents = files.read(&path).map(|bytes| text::decode(&bytes));
        let is_empty = |text: &str| Keys::parse(text).is_ok_and(|keys| keys.is_empty());
        let mut advice = format!("sudo install -m 640 -g skytick {} /etc/skytick/keys", path.display());
        if is_ntpds {
            advice += "; in the copy, put HEX: before each key of over 20 characters";
        }
        let fate = match contents {
            Ok(text) if !is_used && is_empty(&text) => Fate::NotNeeded("It holds no keys."),
            Err(cause) if !is_used => Fate::remark(format!(
                "It is left out, as it cannot be read ({cause}). If clients use its keys, add a [keys] table and run: {advice}"
            )),
            _ => {
                self.config.keys = Some(network::Keys::default());
                Fate::remark(format!("skytick needs a copy of its own. Run: {advice}"))
            }
        };
        self.ledger.add(&line, fate);
    }
}
