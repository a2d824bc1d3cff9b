//! `skytick demo`

use skytick_sim::Fault;

use super::Failure;
use super::local::ListenArgs;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    listen: ListenArgs,
    /// Play faults in turn, each for 40 s after 20 s of calm [without a list: blackout,spoofer,lying-server,antenna-loss]
    #[arg(long, value_name = "LIST", value_delimiter = ',', num_args = 0..=1)]
    #[arg(default_missing_value = "blackout,spoofer,lying-server,antenna-loss")]
    faults: Vec<Fault>,
}

pub fn run(args: Args) -> Result<(), Failure> {
    skytick_daemon::demo(args.listen.config(), args.faults).map_err(ListenArgs::failure)
}
