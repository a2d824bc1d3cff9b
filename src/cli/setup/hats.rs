//! The boards of `hardware/hats.toml`.

use std::sync::LazyLock;

use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use serde::Deserialize;

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hat {
    pub name: String,
    pub title: String,
    receiver: String,
    baud: Vec<u32>,
    pub pps_gpio: Pin,
    /// For a board with a network card of its own, on a Pi 5's PCIe: that card's pin for the pulse.
    pub phc_pin: Option<u32>,
    ranges: Vec<String>,
    pub rtc: Option<String>,
    pub unconfirmed: Vec<String>,
    pub advice: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Pin {
    None,
    Ask,
    #[serde(untagged)]
    Gpio(u8),
}

static HATS: LazyLock<Vec<Hat>> = LazyLock::new(|| {
    #[derive(Deserialize)]
    struct File {
        hat: Vec<Hat>,
    }
    toml::from_str::<File>(include_str!("../../../hardware/hats.toml"))
        .expect("a test reads these profiles")
        .hat
});

impl Hat {
    pub fn parser() -> impl TypedValueParser<Value = &'static Self> {
        let names = HATS.iter().map(|hat| PossibleValue::new(hat.name.as_str()).help(hat.describe()));
        PossibleValuesParser::new(names)
            .try_map(|name| HATS.iter().find(|hat| hat.name.eq_ignore_ascii_case(&name)).ok_or("no such HAT"))
    }

    fn describe(&self) -> String {
        let baud: Vec<_> = self.baud.iter().map(u32::to_string).collect();
        let pulse = match self.pps_gpio {
            Pin::None if self.phc_pin.is_some() => "pulse on its network card".into(),
            Pin::None => "no pulse".into(),
            Pin::Ask => "needs --pps-gpio".into(),
            Pin::Gpio(pin) => format!("pulse on GPIO {pin}"),
        };
        let ranges = if self.ranges.is_empty() { "" } else { ", may send ranges" };
        let baud = if baud.is_empty() { "any".into() } else { baud.join(" or ") };
        format!("{} ({}): {baud} baud, {pulse}{ranges}", self.title, self.receiver)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_guide_lists_each_profile_with_its_pin() {
        let guide = include_str!("../../../hardware/README.md");
        for hat in HATS.iter() {
            let row = guide.lines().find(|line| line.starts_with(&format!("| `{}` |", hat.name))).unwrap();
            if let Pin::Gpio(pin) = hat.pps_gpio {
                assert!(row.contains(&format!("| {pin} |")), "{row}");
            }
            assert!(
                hat.unconfirmed.iter().all(|key| ["baud", "pps_gpio", "ranges", "rtc"].contains(&&**key))
            );
        }
    }
}
