//! `skytick events`

use skytick_config::HostPort;
use skytick_observe::{Journal, merge_journals};

use super::Failure;
use super::fetch::{DEFAULT_DAEMON, fetch, parse_address};
use super::output::print;

#[derive(clap::Args)]
pub struct Args {
    /// The HTTP addresses of the daemons; several are merged in causal order [default: 127.0.0.1:9123]
    #[arg(value_name = "ADDR", value_parser = parse_address)]
    daemons: Vec<HostPort>,
    /// The same, as `status` takes it
    #[arg(long, value_name = "ADDR", value_delimiter = ',', value_parser = parse_address)]
    http: Vec<HostPort>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let mut daemons = [args.daemons, args.http].concat();
    if daemons.is_empty() {
        daemons.extend(parse_address(DEFAULT_DAEMON));
    }
    let mut journals = Vec::new();
    let mut failures = Vec::new();
    for daemon in daemons {
        match fetch::<Journal>(&daemon, "/api/v1/events") {
            Ok(journal) => journals.push((daemon.to_string(), journal)),
            Err(error) => failures.push(error.to_string()),
        }
    }
    // A server that is down is often the very thing being looked into, so the others' events are still shown.
    if !journals.is_empty() {
        let merged = merge_journals(journals);
        print(&if args.json { format!("{:#}\n", serde_json::json!(merged)) } else { merged.to_string() })?;
    }
    if failures.is_empty() { Ok(()) } else { Err(Failure::Failed(failures.join("\nskytick: "))) }
}
