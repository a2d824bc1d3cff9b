//! Translates the settings of chrony, gpsd and ntpd. Every line that it reads is accounted for in a comment.

mod access;
mod chrony;
mod chrony_refclock;
mod draft;
mod gpsd;
mod ledger;
mod ntpd;
mod ntpd_refclock;
mod options;
mod reader;
mod receivers;
mod render;
mod servers;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};

use self::draft::Draft;
pub use self::reader::Files;
use self::reader::Reader;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    Gpsd,
    Chrony,
    Ntpd,
}

#[derive(Debug, thiserror::Error)]
pub enum ImportError {
    #[error("cannot read {}: {cause}", file.display())]
    Unreadable { file: PathBuf, cause: io::Error },
    #[error("{} has no setting of {program}; check that it is the right file, and the right flag for it", file.display())]
    NotUnderstood { file: PathBuf, program: &'static str },
}

pub struct Imported {
    /// The text of a `skytick.toml`.
    pub text: String,
    /// How many of its comments need a person to read them.
    pub remarks: usize,
}

pub fn import(inputs: &[(Program, PathBuf)], files: &dyn Files) -> Result<Imported, ImportError> {
    let mut draft = Draft::default();
    for (program, file) in inputs {
        read(*program, file, files, &mut draft)?;
    }
    let (config, ledger) = draft.finish(files);
    let names = inputs.iter().map(|(_, file)| file.as_path());
    Ok(Imported { text: render::render(names, &config, &ledger), remarks: ledger.remarks() })
}

fn read(program: Program, file: &Path, files: &dyn Files, draft: &mut Draft) -> Result<(), ImportError> {
    let mut reader = Reader::new(files);
    let lines = reader.lines(file).map_err(|cause| ImportError::Unreadable { file: file.into(), cause })?;
    let before = draft.ledger.counts();
    let name = match program {
        Program::Gpsd => {
            gpsd::read(&lines, draft);
            "gpsd"
        }
        Program::Chrony => {
            chrony::read(&lines, &mut reader, draft);
            "chrony"
        }
        Program::Ntpd => {
            ntpd::read(&lines, &mut reader, draft);
            "ntpd"
        }
    };
    let after = draft.ledger.counts();
    if after.understood == before.understood && after.not_understood > before.not_understood {
        return Err(ImportError::NotUnderstood { file: file.into(), program: name });
    }
    Ok(())
}
