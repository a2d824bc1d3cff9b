//! `skytick satellites`

use skytick_observe::Sky;

use super::Failure;
use super::fetch::{DaemonAddress, fetch_status};
use super::output::print;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    daemon: DaemonAddress,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let status = fetch_status(&args.daemon.http).map_err(Failure::failed)?;
    let sky = Sky(&status);
    print(&if args.json { format!("{:#}\n", sky.to_json()) } else { sky.to_string() })
}
