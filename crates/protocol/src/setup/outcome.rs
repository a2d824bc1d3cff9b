//! How far a receiver's set-up has come, or how it ended, and the words for that.

use std::fmt;

use super::dialogue::{Ending, Ranges};

pub enum Outcome<'a> {
    Listening,
    Identifying,
    Configuring,
    Done { ending: &'a Ending, is_disobedient: bool, is_trimmed: bool },
}

impl fmt::Display for Outcome<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Listening => out.write_str("waiting to hear a receiver"),
            Self::Identifying => out.write_str("asking the receiver what it is"),
            Self::Configuring => out.write_str("setting the receiver up"),
            Self::Done { ending: Ending::Unidentified, .. } => {
                out.write_str("used as it is: it does not say what it is")
            }
            Self::Done { ending: Ending::Unacknowledged, .. } => {
                out.write_str("set up for timing, as far as its protocol confirms")
            }
            Self::Done { ending: Ending::Ignored, .. } => {
                out.write_str("used as it is: it does not answer commands")
            }
            Self::Done { ending: Ending::SetUp { refused, ranges }, is_disobedient, is_trimmed } => {
                out.write_str("set up for timing")?;
                if !refused.is_empty() {
                    write!(out, "; it refused {}", refused.join(", "))?;
                }
                if is_disobedient {
                    out.write_str("; it acknowledges commands and does not obey them")?;
                }
                if is_trimmed {
                    out.write_str("; its output was trimmed to fit the serial port")?;
                }
                match ranges {
                    Ranges::On => Ok(()),
                    Ranges::NotOffered => out.write_str("; it offers no ranges for the solver"),
                    Ranges::NoRoom => out.write_str(
                        "; the serial port has no room for the solver's ranges: raise the receiver's baud rate",
                    ),
                }
            }
        }
    }
}
