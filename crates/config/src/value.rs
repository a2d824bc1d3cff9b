//! One setting's value, read as people type it: `9600` or `"9600"`, `"Auto"`, one item in place of a list.
//!
//! Give a field `#[serde(with = "value")]`, and its type a `Setting` implementation.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use toml::Value;

use super::error::abridged;

/// An access list is searched for every request.
const LONGEST_LIST: usize = 4096;

/// What a setting accepts, as in "a whole number".
#[derive(Debug, thiserror::Error)]
#[error("give {0}")]
pub struct Expected(String);

impl From<&str> for Expected {
    fn from(accepted: &str) -> Self {
        Self(accepted.into())
    }
}

#[derive(Debug, thiserror::Error)]
pub enum ValueError {
    #[error("{0} will not do here; {1}")]
    Refused(String, Expected),
    #[error("a list or a table will not do here; give a single value")]
    NotSingle,
    #[error("there are {0} items, and there can be {LONGEST_LIST} at most")]
    TooMany(usize),
}

/// A type that a setting can have.
pub trait Setting: Sized {
    /// Reads one trimmed scalar.
    fn parse(text: &str) -> Result<Self, Expected>;

    /// The value as `check-config` prints it. It must read back the same.
    fn show(&self) -> Value;

    fn read(value: &Value) -> Result<Self, ValueError> {
        let text = match value {
            Value::String(text) => text.trim().to_owned(),
            Value::Array(_) | Value::Table(_) => {
                return Err(ValueError::NotSingle);
            }
            scalar => scalar.to_string(),
        };
        Self::parse(&text)
            .map_err(|expected| ValueError::Refused(abridged(&value.to_string()).into(), expected))
    }
}

pub fn deserialize<'de, T: Setting, D: Deserializer<'de>>(input: D) -> Result<T, D::Error> {
    T::read(&Value::deserialize(input)?).map_err(D::Error::custom)
}

pub fn serialize<T: Setting, S: Serializer>(setting: &T, output: S) -> Result<S::Ok, S::Error> {
    setting.show().serialize(output)
}

/// Picks among keywords, whatever their case.
pub fn keyword<T: Clone>(text: &str, choices: &[(&str, T)]) -> Result<T, Expected> {
    let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text));
    found.map(|(_, choice)| choice.clone()).ok_or_else(|| {
        let words: Vec<String> = choices.iter().map(|(word, _)| format!("\"{word}\"")).collect();
        Expected(format!("one of {}", words.join(", ")))
    })
}

/// Implements `Setting` for an enum of keywords.
macro_rules! keywords {
    ($type:ty { $($word:literal => $variant:ident),+ $(,)? }) => {
        impl $crate::value::Setting for $type {
            fn parse(text: &str) -> Result<Self, $crate::value::Expected> {
                $crate::value::keyword(text, &[$(($word, Self::$variant)),+])
            }

            fn show(&self) -> toml::Value {
                match self { $(Self::$variant => $word.into()),+ }
            }
        }
    };
}
pub(super) use keywords;

impl Setting for bool {
    fn parse(text: &str) -> Result<Self, Expected> {
        let words =
            [("true", true), ("yes", true), ("on", true), ("false", false), ("no", false), ("off", false)];
        keyword(text, &words).map_err(|_| "true or false".into())
    }

    fn show(&self) -> Value {
        (*self).into()
    }
}

impl Setting for u32 {
    fn parse(text: &str) -> Result<Self, Expected> {
        text.parse().map_err(|_| Expected(format!("a whole number from 0 to {}", u32::MAX)))
    }

    fn show(&self) -> Value {
        (*self).into()
    }
}

impl Setting for f64 {
    fn parse(text: &str) -> Result<Self, Expected> {
        let number = text.parse().ok().filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| "a number with a decimal point and no unit, such as 0.5 or 12e-6".into())
    }

    fn show(&self) -> Value {
        (*self).into()
    }
}

impl Setting for PathBuf {
    fn parse(text: &str) -> Result<Self, Expected> {
        if text.is_empty() || text.contains('\0') { Err("a path".into()) } else { Ok(text.into()) }
    }

    fn show(&self) -> Value {
        self.to_string_lossy().as_ref().into()
    }
}

/// For a key that may be left out. Pair it with `skip_serializing_if = "Option::is_none"`.
impl<T: Setting> Setting for Option<T> {
    fn parse(text: &str) -> Result<Self, Expected> {
        T::parse(text).map(Some)
    }

    fn show(&self) -> Value {
        self.as_ref().map_or_else(|| "".into(), T::show)
    }

    fn read(value: &Value) -> Result<Self, ValueError> {
        T::read(value).map(Some)
    }
}

impl<T: Setting> Setting for Vec<T> {
    fn parse(text: &str) -> Result<Self, Expected> {
        T::parse(text).map(|item| vec![item])
    }

    fn show(&self) -> Value {
        Value::Array(self.iter().map(T::show).collect())
    }

    fn read(value: &Value) -> Result<Self, ValueError> {
        match value {
            Value::Array(items) if items.len() > LONGEST_LIST => Err(ValueError::TooMany(items.len())),
            Value::Array(items) => items.iter().map(T::read).collect(),
            one => T::read(one).map(|item| vec![item]),
        }
    }
}

/// A whole number from `MIN` to `MAX`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Within<const MIN: u32, const MAX: u32>(pub u32);

impl<const MIN: u32, const MAX: u32> Setting for Within<MIN, MAX> {
    fn parse(text: &str) -> Result<Self, Expected> {
        let number = text.parse().ok().filter(|number| (MIN..=MAX).contains(number));
        number.map(Self).ok_or_else(|| Expected(format!("a whole number from {MIN} to {MAX}")))
    }

    fn show(&self) -> Value {
        self.0.into()
    }
}

/// A local address to listen on. Without a port it has `PORT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen<const PORT: u16>(pub SocketAddr);

impl<const PORT: u16> Listen<PORT> {
    /// Every address of both families.
    pub const ANY: Self = Self(SocketAddr::new(IpAddr::V6(std::net::Ipv6Addr::UNSPECIFIED), PORT));
}

impl<const PORT: u16> Setting for Listen<PORT> {
    fn parse(text: &str) -> Result<Self, Expected> {
        if text.contains('%') && text.parse::<SocketAddr>().is_err() {
            return Err(Expected(format!(
                "an interface's number after the %, as in \"[fe80::1%2]:{PORT}\"; `ip link` shows it"
            )));
        }
        let text = text.to_ascii_lowercase().replacen("localhost", "127.0.0.1", 1);
        let bare = || text.trim_matches(['[', ']']).parse().map(|ip| SocketAddr::new(ip, PORT));
        let address = text.parse().or_else(|_| bare());
        address
            .map(Self)
            .map_err(|_| Expected(format!("an address such as \"[::]:{PORT}\" or \"127.0.0.1:{PORT}\"")))
    }

    fn show(&self) -> Value {
        self.0.to_string().into()
    }
}

/// A name or address of another machine, with a port if one was given.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostPort {
    pub host: String,
    pub port: Option<u16>,
}

impl Setting for HostPort {
    fn parse(text: &str) -> Result<Self, Expected> {
        let bare = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text);
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if bare.split('%').next().unwrap_or(bare).parse::<IpAddr>().is_err() => {
                let port = port.parse().ok().filter(|&port| port != 0);
                (
                    host.trim_matches(['[', ']']),
                    Some(port.ok_or("\"host\" or \"host:port\", with a port from 1 to 65535")?),
                )
            }
            _ => (bare, None),
        };
        let is_name = (1..=253).contains(&host.len())
            && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        if has_zone(host) {
            Ok(Self { host: host.into(), port })
        } else if host.contains('%') {
            Err("an interface only after a link-local address, as in \"fe80::2%eth0\" or \"[fe80::2%eth0]:123\"".into())
        } else if is_name || host.parse::<IpAddr>().is_ok() {
            Ok(Self { host: host.to_ascii_lowercase(), port })
        } else {
            Err("a name or address with an optional port, such as \"ntp.example.org\" or \"[2001:db8::1]:123\"".into())
        }
    }

    fn show(&self) -> Value {
        self.to_string().into()
    }
}

/// Whether it is a link-local address with its interface, as in `fe80::2%eth0` (RFC 4007, section 11).
fn has_zone(host: &str) -> bool {
    host.split_once('%').is_some_and(|(address, zone)| {
        address.parse().is_ok_and(|address: std::net::Ipv6Addr| address.is_unicast_link_local())
            && !zone.is_empty()
            && zone.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte))
    })
}

impl fmt::Display for HostPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.port {
            Some(port) if self.host.contains(':') => write!(f, "[{}]:{port}", self.host),
            Some(port) => write!(f, "{}:{port}", self.host),
            None => f.write_str(&self.host),
        }
    }
}

/// Reads `[[table]]`s, or a lone `[table]` in their place.
pub fn tables<'de, T: Deserialize<'de>, D: Deserializer<'de>>(input: D) -> Result<Vec<T>, D::Error> {
    use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
    use serde::de::{MapAccess, SeqAccess, Visitor};

    struct Tables<T>(std::marker::PhantomData<T>);
    impl<'de, T: Deserialize<'de>> Visitor<'de> for Tables<T> {
        type Value = Vec<T>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("a table, with its name in double brackets on a line of its own")
        }

        fn visit_seq<A: SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
            Vec::deserialize(SeqAccessDeserializer::new(items))
        }

        fn visit_map<A: MapAccess<'de>>(self, keys: A) -> Result<Vec<T>, A::Error> {
            T::deserialize(MapAccessDeserializer::new(keys)).map(|table| vec![table])
        }
    }
    input.deserialize_any(Tables(std::marker::PhantomData))
}
