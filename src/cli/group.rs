//! `skytick group`

use std::time::Duration;

use skytick_observe::group_screen;
use skytick_source::group::lock_interface::{Answer, GroupView, Request};
use skytick_source::group::maintenance::caller::Heard;

use super::Failure;
use super::control::{Connection, ControlError, runtime_directory};
use super::local::ConfigFile;
use super::output::print;

/// Well over the time that the daemon waits for the members.
const LONGEST_WAIT: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let folder = runtime_directory(&args.file)?;
    let view = Connection::open(&folder, &Request::View).and_then(await_view).map_err(Failure::failed)?;
    if args.json {
        print(&(serde_json::to_string_pretty(&view).map_err(Failure::failed)? + "\n"))
    } else {
        print(&group_screen(&view))
    }
}

fn await_view(mut connection: Connection) -> Result<GroupView, ControlError> {
    match connection.listen(LONGEST_WAIT) {
        Heard::Answer(Answer::View(view)) => Ok(view),
        Heard::Nothing => Err(ControlError::TimedOut),
        Heard::Answer(_) | Heard::HangUp => Err(ControlError::Stopped),
    }
}
