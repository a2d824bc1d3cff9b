//! Why a RINEX file, or a record in it, cannot be read.

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The rest of the file cannot be read.
    #[error(transparent)]
    Unsupported(#[from] Unsupported),
    /// One record is lost, and reading can go on.
    #[error(transparent)]
    Damaged(#[from] Damage),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Unsupported {
    #[error("this is compact RINEX version {0:?}: expand it with CRX2RNX")]
    CompactVersion(String),
    #[error("this is RINEX version {0:?}: convert it to version 2, 3 or 4")]
    Version(String),
    #[error("its observations are scaled; write it without a SYS / SCALE FACTOR")]
    Scaled,
    #[error("its times are {0} time, not GPS time")]
    TimeSystem(String),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error("this compressed line is damaged, so nothing can be read until an epoch starts afresh")]
    Compact,
    #[error("the ionosphere's coefficients are not four numbers")]
    Ionosphere,
    #[error("this starts no record")]
    NoRecord,
    #[error("the record has no valid time")]
    NoTime,
    #[error("this is no valid ephemeris")]
    Ephemeris,
    #[error("the record before this one is cut short")]
    RecordCutShort,
    #[error("this starts no epoch")]
    NoEpoch,
    #[error("the epoch before this one is cut short")]
    EpochCutShort,
}
