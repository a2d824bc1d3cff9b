//! The name and the mode of each stored file, and what a fault in its contents means.

use std::io;

use skytick_engine::{Saved, StateFileError};
use skytick_ntp::nts::{CookieKeys, CookieKeysError};
use skytick_observe::{Archive, ArchiveError};
use skytick_os::files::PRIVATE;

pub trait Format: Sized {
    const FILE_NAME: &str;
    const MODE: u32;

    fn parse(bytes: &[u8]) -> Contents<Self>;

    fn to_bytes(&self) -> io::Result<Vec<u8>>;
}

pub enum Contents<T> {
    Whole(T),
    /// A later release has written it. This one can use only `part`.
    Later {
        part: Option<T>,
        reason: String,
    },
    Damaged(String),
}

impl Format for Saved {
    const FILE_NAME: &str = "state.json";
    const MODE: u32 = PRIVATE;

    fn parse(bytes: &[u8]) -> Contents<Self> {
        match Saved::parse(bytes) {
            Ok(saved) => Contents::Whole(saved),
            Err(error @ StateFileError::Damaged(_)) => Contents::Damaged(error.to_string()),
            // Its numbers may mean something else, and the time would rest on them.
            Err(error @ StateFileError::UnknownVersion(_)) => {
                Contents::Later { part: None, reason: error.to_string() }
            }
        }
    }

    fn to_bytes(&self) -> io::Result<Vec<u8>> {
        Ok(Saved::to_bytes(self))
    }
}

impl Format for Archive {
    const FILE_NAME: &str = "history.json.gz";
    const MODE: u32 = PRIVATE;

    fn parse(bytes: &[u8]) -> Contents<Self> {
        match Archive::parse(bytes) {
            Ok(archive) => Contents::Whole(archive),
            Err(error @ ArchiveError::Damaged(_)) => Contents::Damaged(error.to_string()),
            Err(error) => {
                Contents::Later { part: Some(Archive::known_parts(bytes)), reason: error.to_string() }
            }
        }
    }

    fn to_bytes(&self) -> io::Result<Vec<u8>> {
        Archive::to_bytes(self)
    }
}

impl Format for CookieKeys {
    const FILE_NAME: &str = "nts-keys.json";
    const MODE: u32 = 0o600;

    fn parse(bytes: &[u8]) -> Contents<Self> {
        match CookieKeys::from_json(&skytick_text::decode(bytes)) {
            Ok(keys) => Contents::Whole(keys),
            Err(error @ CookieKeysError::Damaged { .. }) => Contents::Damaged(error.to_string()),
            Err(error @ CookieKeysError::UnknownVersion(_)) => {
                Contents::Later { part: None, reason: error.to_string() }
            }
        }
    }

    fn to_bytes(&self) -> io::Result<Vec<u8>> {
        Ok(self.to_json().into())
    }
}
