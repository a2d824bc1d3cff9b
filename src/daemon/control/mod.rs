//! The socket through which `skytick maintain` and `skytick group` talk to the daemon. Each message is a line of JSON.

mod files;
mod server;

pub use self::files::{RUNNING_FILE, SOCKET};
pub use self::server::{Control, Request};
