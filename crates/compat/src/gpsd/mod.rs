//! gpsd's JSON protocol, as gpsd_json(5) describes it. Nothing can be set through it.

mod object;
mod reports;
mod request;
mod sentences;
mod session;
#[cfg(test)]
mod tests;

pub use self::reports::{Feed, Output};
pub use self::session::Session;
