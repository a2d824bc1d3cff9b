//! `skytick import`

use std::io;
use std::path::{Path, PathBuf};

use skytick_compat::import::{Files, Program, import};
use skytick_config::Config;
use skytick_daemon::Log;
use skytick_os::files;

use super::Failure;
use super::output::print;

/// Where Debian and Fedora keep each program's settings. gpsd's must come first, as they name the devices.
const GPSD_FILES: [&str; 2] = ["/etc/default/gpsd", "/etc/sysconfig/gpsd"];
const CHRONY_FILES: [&str; 2] = ["/etc/chrony/chrony.conf", "/etc/chrony.conf"];
const NTPD_FILES: [&str; 2] = ["/etc/ntpsec/ntp.conf", "/etc/ntp.conf"];

#[derive(clap::Args)]
#[command(after_help = "With no file named, it reads those that this machine has in the usual places.")]
pub struct Args {
    /// chrony's chrony.conf
    #[arg(long, value_name = "FILE")]
    chrony: Option<PathBuf>,
    /// gpsd's /etc/default/gpsd
    #[arg(long, value_name = "FILE")]
    gpsd: Option<PathBuf>,
    /// ntpd's or NTPsec's ntp.conf
    #[arg(long, value_name = "FILE")]
    ntpd: Option<PathBuf>,
}

struct Disk;

impl Files for Disk {
    fn read(&self, file: &Path) -> io::Result<Vec<u8>> {
        files::read_small(file)
    }

    fn matching(&self, pattern: &Path) -> Vec<PathBuf> {
        let text = pattern.to_string_lossy();
        // A file that is named outright is read even if it is missing, so that the error is seen.
        match glob::glob(&text) {
            Ok(paths) if text.contains(['*', '?', '[']) => paths.flatten().collect(),
            _ => vec![pattern.into()],
        }
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    let named = [(Program::Gpsd, args.gpsd), (Program::Chrony, args.chrony), (Program::Ntpd, args.ntpd)];
    let mut inputs = Vec::new();
    for (program, file) in named {
        // The result is kept in another folder, so the paths in it must not be relative.
        let absolute =
            |file: PathBuf| if file == Path::new("-") { Ok(file) } else { std::path::absolute(file) };
        inputs.extend(file.map(absolute).transpose().map_err(Failure::usage)?.map(|file| (program, file)));
    }
    if inputs.is_empty() {
        inputs = usual_inputs()?;
    }
    let imported = import(&inputs, &Disk).map_err(Failure::usage)?;
    print(&imported.text)?;
    if imported.remarks > 0 {
        Log::say(&format!("{} of the comments at the end need reading; see \"To check\"", imported.remarks));
    }
    let checked = Config::parse(Path::new("the result"), imported.text.as_bytes());
    checked.map(drop).map_err(|error| Failure::Failed(format!("correct this by hand: {error}")))
}

fn usual_inputs() -> Result<Vec<(Program, PathBuf)>, Failure> {
    let find = |files: [&'static str; 2]| files.into_iter().map(Path::new).find(|file| file.exists());
    if let (Some(chrony), Some(ntpd)) = (find(CHRONY_FILES), find(NTPD_FILES)) {
        let message =
            format!("there are both {} and {}; name the one in use", chrony.display(), ntpd.display());
        return Err(Failure::Usage(message + " with --chrony or --ntpd, and gpsd's with --gpsd"));
    }
    let usual = [(Program::Gpsd, GPSD_FILES), (Program::Chrony, CHRONY_FILES), (Program::Ntpd, NTPD_FILES)];
    let found: Vec<_> =
        usual.into_iter().filter_map(|(program, files)| Some((program, find(files)?.into()))).collect();
    if found.is_empty() {
        return Err(Failure::usage(
            "no settings are in the usual places; name a file with --chrony, --gpsd or --ntpd",
        ));
    }
    Ok(found)
}
