//! `skytick clients`

use skytick_observe::Clients;

use super::Failure;
use super::fetch::{DaemonAddress, fetch};
use super::output::print;

const ROUTE: &str = "/api/v1/clients";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    daemon: DaemonAddress,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let text = if args.json {
        fetch::<serde_json::Value>(&args.daemon.http, ROUTE).map(|json| format!("{json:#}\n"))
    } else {
        fetch::<Clients>(&args.daemon.http, ROUTE).map(|clients| clients.to_string())
    };
    print(&text.map_err(Failure::failed)?)
}
