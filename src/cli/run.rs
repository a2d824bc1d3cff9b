//! `skytick run`

use skytick_daemon as daemon;
use skytick_os::signal_mask;

use super::Failure;
use super::local::ConfigFile;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    file: ConfigFile,
}

pub fn run(args: Args) -> Result<(), Failure> {
    signal_mask::hold_requests();
    let config = args.file.load()?;
    daemon::net::check_source_files(&config).map_err(Failure::usage)?;
    daemon::run(&config, args.file.path()).map_err(Failure::failed)
}
