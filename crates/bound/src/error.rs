//! Why a program gets no bounded time.

use std::path::PathBuf;

/// Why there is no interval.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The daemon's file cannot be opened.
    #[error("cannot read {}: {source}; is `skytick run` running, with this runtime_directory?", path.display())]
    #[non_exhaustive]
    Unreadable {
        /// The file.
        path: PathBuf,
        /// What the system said.
        source: std::io::Error,
    },
    /// The file is not the daemon's, or has a format that this version does not know.
    #[error("{} is not in a format that this version of skytick knows", path.display())]
    #[non_exhaustive]
    UnknownFormat {
        /// The file.
        path: PathBuf,
    },
    /// The file was written before this machine last booted.
    #[error("{} is from an earlier boot; start `skytick run`", path.display())]
    #[non_exhaustive]
    EarlierBoot {
        /// The file.
        path: PathBuf,
    },
    /// The daemon has no time yet, or the machine was suspended since it last had.
    #[error("the daemon has no time yet; `skytick status` says why")]
    NoTime,
    /// A Linux time namespace may shift this process's clocks, and by how much cannot be learned.
    #[error("cannot learn the clock offsets of this process's time namespace: {source}")]
    #[non_exhaustive]
    TimeNamespace {
        /// What the system said.
        source: std::io::Error,
    },
}
