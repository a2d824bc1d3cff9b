//! The version that the program gives as its own.

/// A package's version also names its commit. See `packaging/version`.
pub const VERSION: &str = match option_env!("SKYTICK_VERSION") {
    Some(packaged) => packaged,
    None => env!("CARGO_PKG_VERSION"),
};
