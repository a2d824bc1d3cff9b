//! An input that can be read more than once.

use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Seek};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use super::Failure;
use super::input::{Input, Warnings, cannot_read, open_file};

/// A file that can be read more than once, even if it comes through a pipe.
pub struct Rereadable {
    name: String,
    file: File,
    warnings: Arc<Warnings>,
}

impl Rereadable {
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let (name, file) = open_file(path)?;
        let spool = |mut file: File| {
            if file.metadata()?.is_file() && file.stream_position()? == 0 {
                return Ok(file);
            }
            let path = std::env::temp_dir().join(format!("skytick-{:x}", RandomState::new().hash_one(0)));
            let mut copy = File::options().read(true).write(true).create_new(true).mode(0o600).open(&path)?;
            std::fs::remove_file(path)?;
            io::copy(&mut file, &mut copy)?;
            Ok(copy)
        };
        let file = spool(file).map_err(|error| cannot_read(&name, &error))?;
        Ok(Self { warnings: Warnings::new(&name), name, file })
    }

    /// Starts again from the top. An earlier [`Input`] of this file must be done with.
    pub fn input(&self) -> Result<Input, Failure> {
        let rewound = self.file.try_clone().and_then(|mut file| file.rewind().map(|()| file));
        rewound
            .and_then(|file| Input::unpack(&self.name, file, true, &self.warnings))
            .map_err(|error| cannot_read(&self.name, &error))
    }
}
