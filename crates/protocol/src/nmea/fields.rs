//! A sentence's fields, and the way to hand some of them to the `nmea` crate.

use ::nmea::{NmeaSentence, SentenceType};

/// The address is field 0. Missing fields are empty.
pub struct Fields<'a>(pub Vec<&'a str>);

impl Fields<'_> {
    pub fn get(&self, index: usize) -> &str {
        self.0.get(index).map_or("", |field| field.trim())
    }
}

pub fn sentence(message_id: SentenceType, data: &str) -> NmeaSentence<'_> {
    NmeaSentence { talker_id: "GP", message_id, data, checksum: 0 }
}
