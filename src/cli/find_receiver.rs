//! `skytick find-receiver`: with the owner's consent, listens on the ports that the daemon leaves alone, and names
//! the receiver's in the settings.

use std::path::{Path, PathBuf};
use std::process::Command;

use skytick_config::{Config, Device, Receiver};
use skytick_daemon::examine;
use skytick_engine::Status;
use skytick_os::holders::Holders;
use skytick_os::{inventory, usb};
use skytick_source::{Inventory, Port, Prospect, PulseChoice};
use skytick_time::Span;

use super::Failure;
use super::local::ConfigFile;
use super::output::print;
use super::setup::{change, is_confirmed, settings};

/// Enough to try every baud rate on one port, even if its device sends only every other second.
const TIME_LIMIT: Span = Span::from_secs(40);

#[derive(clap::Args)]
pub struct Args {
    /// The ports to try [default: every free serial port, until a receiver is heard]
    #[arg(value_name = "PORT")]
    ports: Vec<PathBuf>,
    #[command(flatten)]
    config: ConfigFile,
    /// Try the ports and change the settings without asking
    #[arg(long, short)]
    yes: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let root = Path::new("/");
    let config = args.config.load()?;
    let inventory = inventory::scan(root, Some(&Holders::look(root)));
    let mut ports = if args.ports.is_empty() {
        inventory.likely_ports()
    } else {
        args.ports.iter().map(|path| look_up(&inventory, path)).collect::<Result<_, _>>()?
    };
    ports.retain(|port| !config.receivers.iter().any(|receiver| names(receiver, port)));
    let index = config.receivers.iter().position(lacks_port);
    if args.ports.is_empty()
        && let Some(reason) = why_needless(&config, &ports)
    {
        return print(&format!("Nothing to change: {reason}. To try a port all the same, give its name.\n"));
    }
    // A receiver on a UART would most likely have been found without this command.
    ports.sort_by_key(|port| inventory.prospect(port) != Prospect::UnknownUsb);
    for obstacle in ports.iter().filter_map(|port| port.obstacle()) {
        print(&format!("Not tried: {obstacle}.\n"))?;
    }
    ports.retain(|port| port.obstacle().is_none());
    if ports.is_empty() {
        return Err(Failure::Failed(
            "there is no serial port that is free and not yet in the settings; check that the receiver is plugged in"
                .into(),
        ));
    }
    args.get_consent(&ports)?;

    let index = index.unwrap_or(config.receivers.len());
    let receiver = config.receivers.get(index).cloned().unwrap_or_default();
    for port in ports {
        if has_receiver(port, &receiver)? {
            let all = inventory.ports.as_deref().unwrap_or_default();
            return args.save(index, usb::stable_name(root, port, all));
        }
    }
    Err(Failure::Failed("no receiver was heard, so the settings are as they were".into()))
}

fn look_up<'a>(inventory: &'a Inventory, path: &Path) -> Result<&'a Port, Failure> {
    let is_it = |port: &&Port| is_same_device(path, &port.path);
    inventory.ports.iter().flatten().find(is_it).ok_or_else(|| {
        Failure::Usage(format!("{} is not one of this machine's serial ports", path.display()))
    })
}

fn is_same_device(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn names(receiver: &Receiver, port: &Port) -> bool {
    matches!(&receiver.device, Device::Path(path) if is_same_device(path, &port.path))
}

/// A port that is named and gone was a receiver's that has been replaced, or moved to another socket.
fn lacks_port(receiver: &Receiver) -> bool {
    match &receiver.device {
        Device::Auto => true,
        Device::Path(path) => matches!(path.try_exists(), Ok(false)),
        Device::None | Device::Tcp(_) => false,
    }
}

/// Why no port need be disturbed, if so. `ports` are those that the settings do not name.
fn why_needless(config: &Config, ports: &[&Port]) -> Option<String> {
    let lacking: Vec<_> = config.receivers.iter().filter(|receiver| lacks_port(receiver)).collect();
    let known: Vec<_> =
        ports.iter().filter(|port| port.is_usb_receiver()).map(|port| port.to_string()).collect();
    if config.receivers.iter().all(|receiver| receiver.device == Device::None) {
        None
    } else if lacking.is_empty() {
        Some("the settings name each receiver's port".into())
    } else if lacking.len() <= known.len() && lacking.iter().all(|receiver| receiver.device == Device::Auto) {
        Some(format!("device = \"auto\" finds {} by itself", known.join(", ")))
    } else {
        None
    }
}

/// Opens the port once, and writes nothing to it.
fn has_receiver(port: &Port, settings: &Receiver) -> Result<bool, Failure> {
    print(&format!("Listening on {} for up to {TIME_LIMIT}.\n", port.path.display()))?;
    let receiver = Receiver {
        device: Device::Path(port.path.clone()),
        baud: settings.baud,
        pps: PulseChoice::None,
        ..Receiver::default()
    };
    let is_heard = |status: &Status| status.sources.iter().flat_map(|it| &it.receiver).any(|it| it.is_heard);
    let has_failed =
        |status: &Status| status.sources.iter().flat_map(|it| &it.receiver).any(|it| it.failed_tries > 0);
    let config = Config { receivers: vec![receiver], ..Config::default() };
    let status = examine(&config, TIME_LIMIT, |status| is_heard(status) || has_failed(status))
        .map_err(Failure::failed)?
        .ok_or_else(|| Failure::Failed("interrupted, so the settings are as they were".into()))?;
    match status.sources.first() {
        Some(source) if has_failed(&status) => print(&format!("  {}\n", source.reason))?,
        _ if is_heard(&status) => print("  a GNSS receiver is heard\n")?,
        _ => print("  no receiver is heard\n")?,
    }
    Ok(is_heard(&status))
}

impl Args {
    /// Whether the settings are those of the package's service, and systemd runs. The test is that of `sd_booted`.
    fn is_for_service(&self) -> bool {
        !self.config.is_given() && Path::new("/run/systemd/system").is_dir()
    }

    fn get_consent(&self, ports: &[&Port]) -> Result<(), Failure> {
        let list: String = ports.iter().map(|port| format!("  {port}\n")).collect();
        let plan = format!(
            "These ports will be opened in turn, until a receiver is heard:\n{list}\
             Opening a port resets some devices, such as an Arduino or a Zigbee stick. To try only one, give its name.\n\
             The receiver's port will be written into {}{}.\n",
            self.config.path().display(),
            if self.is_for_service() { ", and the service restarted if it runs" } else { "" }
        );
        print(&plan).map_err(|_| Failure::Failed("cannot show the ports, so none was opened".into()))?;
        match self.yes || is_confirmed("Try these ports?") {
            true => Ok(()),
            false => Err(Failure::Failed("no port was opened; answer y, or give --yes".into())),
        }
    }

    fn save(&self, index: usize, name: PathBuf) -> Result<(), Failure> {
        // A link to the settings stays a link.
        let file = self.config.path().canonicalize().unwrap_or_else(|_| self.config.path().into());
        let note = match name.starts_with("/dev/serial/by-path") {
            true => {
                "This device has no serial number of its own, so the name is its USB socket's. Keep it there.\n"
            }
            false => "",
        };
        let change = settings::plan_device(file, index, name).map_err(Failure::failed)?;
        let diff = change.diff();
        let backups = change::apply(&[change]).map_err(Failure::failed)?;
        let kept: String =
            backups.iter().map(|backup| format!("The old file is kept as {}\n", backup.display())).collect();
        print(&format!("{diff}{kept}{note}"))?;
        let restart = || Command::new("systemctl").args(["try-restart", "skytick"]).status();
        match self.is_for_service() && restart().is_ok_and(|status| status.success()) {
            true => print("Done. Run `skytick status` to see the receiver.\n"),
            false => print("Done. Now restart the daemon.\n"),
        }
    }
}
