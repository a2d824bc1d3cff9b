//! `skytick calibrate`: measures how late the kernel stamps the PPS, and can put that in the configuration.

mod against;
mod calibration;
mod polled;

use std::path::{Path, PathBuf};

use skytick_config::{HostPort, Receiver, Setting};
use skytick_engine::Status;
use skytick_os::inventory;
use skytick_source::PulseChoice;
use skytick_time::Span;

use self::calibration::Calibration;
use super::Failure;
use super::fetch::{DaemonAddress, FetchError, fetch_status};
use super::local::ConfigFile;
use super::output::print;
use super::setup::{change, settings};

/// A server on the same network gives less uncertainty than this. With more, a result is written only if it stands
/// out from that, as a USB receiver's delay can.
const MAX_UNCERTAINTY: Span = Span::from_micros(250);

#[derive(clap::Args)]
pub struct Args {
    /// Compare the pulse with this NTP server, in place of polling the GPIO. Choose one that does not share the delay
    #[arg(long, value_name = "HOST[:PORT]", value_parser = |text: &str| HostPort::parse(text.trim()))]
    against: Option<HostPort>,
    /// Put the result in the receiver's table of the configuration
    #[arg(long)]
    write: bool,
    /// Which receiver, counted from 1 in the configuration [default: the first that has a PPS]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..))]
    receiver: Option<u8>,
    #[command(flatten)]
    config: ConfigFile,
    #[command(flatten)]
    daemon: DaemonAddress,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let config = args.config.load()?;
    let index = args.receiver_index(&config.receivers)?;
    let receiver = &config.receivers[index];
    let status = match fetch_status(&args.daemon.http) {
        Err(FetchError::NoAnswer(..)) => None,
        answer => Some(answer.map_err(Failure::failed)?),
    };
    let calibration = match (&args.against, &status) {
        (Some(server), _) => {
            against::measure(server, &pps_device(receiver, index, status.as_ref())?, receiver.pps_edge.0)?
        }
        (None, Some(_)) => polled::from_daemon(&args.daemon.http, index)?,
        (None, None) => {
            tracing::info!("no daemon answers on {}, so listening to the receiver", args.daemon.http);
            polled::by_listening(receiver)?
        }
    };
    print(&calibration.to_string())?;
    if args.write {
        write(args.config.path(), index, calibration)
    } else {
        print("With --write, this goes into the configuration.\n")
    }
}

impl Args {
    fn receiver_index(&self, receivers: &[Receiver]) -> Result<usize, Failure> {
        let has_pps = |index: &usize| receivers.get(*index).is_some_and(|it| it.pps != PulseChoice::None);
        let file = self.config.path().display();
        match self.receiver {
            Some(number) => Some(usize::from(number) - 1)
                .filter(has_pps)
                .ok_or_else(|| Failure::Usage(format!("{file} has no receiver number {number} with a PPS"))),
            None => (0..receivers.len())
                .find(has_pps)
                .ok_or_else(|| Failure::Usage(format!("{file} has no [[receiver]] with a PPS to calibrate"))),
        }
    }
}

/// The one that is configured, the one that the daemon uses, or the only one that there is.
fn pps_device(receiver: &Receiver, index: usize, status: Option<&Status>) -> Result<PathBuf, Failure> {
    if let PulseChoice::Fixed(path) = &receiver.pps {
        return Ok(path.clone());
    }
    let in_use =
        status.and_then(|status| polled::source(status, index)?.receiver.as_ref()?.pulse_device.clone());
    if let Some(path) = in_use {
        return Ok(path.into());
    }
    let mut devices = inventory::scan(Path::new("/"), None).pulses;
    devices.retain(|device| !device.is_synthetic());
    match &devices[..] {
        [only] => Ok(only.path.clone()),
        [] => Err(Failure::Failed("there is no PPS device to measure; `skytick doctor` says why".into())),
        _ => Err(Failure::Failed(
            "there are several PPS devices; start the daemon, or name this receiver's with pps = \"/dev/pps0\"".into(),
        )),
    }
}

fn write(path: &Path, index: usize, calibration: Calibration) -> Result<(), Failure> {
    if calibration.uncertainty > MAX_UNCERTAINTY.max(calibration.delay.abs()) {
        return Err(Failure::Failed(
            "nothing was written, because the uncertainty is far more than a pulse's delay; use a nearer server".into(),
        ));
    }
    let edit = settings::plan_delay(path.into(), index, calibration.delay, calibration.uncertainty)
        .map_err(Failure::failed)?;
    print(&format!("\n{}\n", edit.diff()))?;
    for backup in change::apply(&[edit]).map_err(Failure::failed)? {
        print(&format!("The old file is kept as {}\n", backup.display()))?;
    }
    print("Done. It takes effect after `sudo systemctl restart skytick`.\n")
}
