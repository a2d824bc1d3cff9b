//! The file that carries the history and the journal across a restart: JSON, compressed with gzip.
//!
//! The compression spares an SD card, and its checksum shows any damage.

use std::io::{self, BufReader, BufWriter, Read};

use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use skytick_engine::JournalEntry;

use super::point::Point;
use super::series::Series;

const VERSION: u32 = 1;
/// Several times what a full history and a full journal unpack to.
const LARGEST_UNPACKED: u64 = 8 << 20;

#[derive(Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Archive {
    version: u32,
    pub series: Series,
    /// Oldest first.
    pub events: Vec<JournalEntry>,
}

#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("it is damaged ({0})")]
    Damaged(serde_json::Error),
    #[error("it has format version {0}, and this skytick reads version {VERSION}")]
    UnknownVersion(u32),
    /// Its checksum is right, so it is as some release wrote it.
    #[error("it holds something that this skytick does not know ({0})")]
    UnknownPart(serde_json::Error),
    #[error("it unpacks to more than the limit of {} MiB", LARGEST_UNPACKED >> 20)]
    TooLarge,
}

/// An element of a list, which a later release may have changed.
#[derive(Deserialize)]
#[serde(untagged)]
enum Element<T> {
    Known(T),
    Unknown(IgnoredAny),
}

fn known<T, List: FromIterator<T>>(elements: Vec<Element<T>>) -> List {
    let known = |element| match element {
        Element::Known(value) => Some(value),
        Element::Unknown(_) => None,
    };
    elements.into_iter().filter_map(known).collect()
}

impl Default for Archive {
    fn default() -> Self {
        Self::new(Series::default(), Vec::new())
    }
}

impl Archive {
    pub fn new(series: Series, events: Vec<JournalEntry>) -> Self {
        Self { version: VERSION, series, events }
    }

    pub fn parse(bytes: &[u8]) -> Result<Self, ArchiveError> {
        #[derive(Deserialize)]
        struct Version {
            version: u32,
        }
        match unpack::<Version>(bytes, ArchiveError::Damaged)?.version {
            VERSION => unpack(bytes, ArchiveError::UnknownPart),
            other => Err(ArchiveError::UnknownVersion(other)),
        }
    }

    /// The points and the events that can be read in a later release's file.
    pub fn known_parts(bytes: &[u8]) -> Self {
        #[derive(Default, Deserialize)]
        struct Rings {
            series: Vec<Vec<Element<Point>>>,
        }
        #[derive(Default, Deserialize)]
        struct Events {
            events: Vec<Element<JournalEntry>>,
        }
        let Rings { series } = unpack(bytes, ArchiveError::UnknownPart).unwrap_or_default();
        let Events { events } = unpack(bytes, ArchiveError::UnknownPart).unwrap_or_default();
        Self::new(Series::from_rings(series.into_iter().map(known)), known(events))
    }

    pub fn to_bytes(&self) -> io::Result<Vec<u8>> {
        let mut writer = BufWriter::new(GzEncoder::new(Vec::new(), Compression::default()));
        serde_json::to_writer(&mut writer, self)?;
        writer.into_inner()?.finish()
    }
}

/// `fault` says what it means if the contents are no `T`.
fn unpack<T: DeserializeOwned>(
    bytes: &[u8],
    fault: fn(serde_json::Error) -> ArchiveError,
) -> Result<T, ArchiveError> {
    let mut unpacked = GzDecoder::new(bytes).take(LARGEST_UNPACKED);
    let contents = serde_json::from_reader(BufReader::new(&mut unpacked));
    if unpacked.limit() == 0 { Err(ArchiveError::TooLarge) } else { contents.map_err(fault) }
}
