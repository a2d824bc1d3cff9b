//! `skytick bundle`: all that a bug report needs, in one file that holds no secret.

mod scrub;

use std::fs::File;
use std::io::{self, ErrorKind};
use std::path::PathBuf;

use flate2::Compression;
use flate2::write::GzEncoder;
use skytick_daemon::RecordFolder;
use skytick_records::{Day, Line, Row, Shelf, event_line};

use self::scrub::Scrubber;
use super::local::ConfigFile;
use super::output::print;
use super::version::VERSION;
use super::{Failure, doctor};

/// The records of so many days go in.
const DAYS: usize = 7;

#[derive(clap::Args)]
pub struct Args {
    /// Where to write, such as skytick-bundle.tar.gz
    file: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
}

struct Bundle {
    archive: tar::Builder<GzEncoder<File>>,
    scrubber: Scrubber,
}

impl Bundle {
    fn add(&mut self, name: &str, text: &str) -> io::Result<()> {
        let text = self.scrubber.addresses(text);
        let mut header = tar::Header::new_ustar();
        header.set_size(text.len() as u64);
        header.set_mode(0o644);
        header.set_mtime(skytick_os::clock::ClockPair::exact().system.secs().max(0) as u64);
        self.archive.append_data(&mut header, format!("skytick-bundle/{name}"), text.as_bytes())
    }

    fn add_records(&mut self, folder: &RecordFolder) -> io::Result<()> {
        for day in folder.days().into_iter().rev().take(DAYS) {
            let (mut rows, mut events) = (Row::header(), String::new());
            folder.rows(day, &mut |row| rows += &row.line());
            folder.events(day, &mut |event| events += &event_line(&scrub::event(event)));
            self.add(&format!("records/{day}.csv"), &rows)?;
            self.add(&format!("records/{day}.events.jsonl"), &events)?;
        }
        let unread = folder.unread(Day(i64::MIN)..=Day(i64::MAX)).join("\n");
        if unread.is_empty() {
            return Ok(());
        }
        tracing::warn!("not all records were read; if this user may not read them, use sudo\n{unread}");
        self.add("records/unread.txt", &unread)
    }
}

fn version() -> String {
    let kernel = rustix::system::uname();
    let (release, machine) = (kernel.release().to_string_lossy(), kernel.machine().to_string_lossy());
    let board = std::fs::read_to_string("/proc/device-tree/model").unwrap_or_default();
    format!("skytick {VERSION}\nLinux {release} on {machine}\n{}\n", board.trim_end_matches('\0'))
}

pub fn run(args: Args) -> Result<(), Failure> {
    // The mistake may be in a secret, so it is told here and not in the bundle.
    let loaded = match args.config.load() {
        Err(Failure::Usage(mistake)) if args.config.path().exists() => {
            tracing::warn!("the settings and doctor's findings are left out: {mistake}");
            None
        }
        loaded => Some(loaded?),
    };
    let config = loaded.clone().unwrap_or_default();
    let name = args.file.display();
    let cannot_write = |error: io::Error| match error.kind() {
        ErrorKind::AlreadyExists => {
            Failure::Failed(format!("{name} exists already; give another name, or remove it"))
        }
        _ => Failure::Failed(format!("cannot write {name}: {error}")),
    };
    let file = File::create_new(&args.file).map_err(cannot_write)?;
    let write = || {
        let archive = tar::Builder::new(GzEncoder::new(file, Compression::default()));
        let mut bundle = Bundle { archive, scrubber: Scrubber::default() };
        bundle.add("version.txt", &version())?;
        bundle.add("status.json", &format!("{:#}\n", scrub::status(doctor::ask_own_daemon(&config))))?;
        if loaded.is_some() {
            bundle.add("settings.toml", &scrub::settings(&config))?;
            bundle.add("doctor.txt", &doctor::findings(args.config))?;
        }
        bundle.add_records(&RecordFolder::new(&config.state.directory))?;
        bundle.archive.into_inner()?.finish()?.sync_all()
    };
    write().inspect_err(|_| drop(std::fs::remove_file(&args.file))).map_err(cannot_write)?;
    print(&format!(
        "Wrote {name}. It holds no position, key, alert URL or address. It does hold host names and paths.\n"
    ))
}
