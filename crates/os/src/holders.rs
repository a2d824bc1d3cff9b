//! Which other programs have which serial ports, as far as this process may look.

use std::fs;
use std::path::{Path, PathBuf};

use super::sysfs::{in_dev, names, read};

/// Programs that name their ports among their arguments, which any user can read. So does any getty.
const PORT_USERS: [&str; 4] = ["btattach", "gpsd", "hciattach", "ldattach"];

struct Hold {
    port: PathBuf,
    holder: String,
    /// The entry in `/proc` that showed it, unless the program's arguments did.
    descriptor: Option<PathBuf>,
}

pub struct Holders {
    root: PathBuf,
    holds: Vec<Hold>,
}

impl Holders {
    /// `root` stands for `/`.
    pub fn look(root: &Path) -> Self {
        let own = fs::read_link(root.join("proc/self")).unwrap_or_default();
        let others = names(&root.join("proc"))
            .into_iter()
            .filter(|id| id.parse::<u32>().is_ok() && own != Path::new(id));
        Self { root: root.into(), holds: others.flat_map(|id| holds_of(root, &id)).collect() }
    }

    /// The sandbox hides what a descriptor points to, but not that it is open. So one that was seen before counts
    /// until it is found closed.
    pub fn look_again(self) -> Self {
        let is_hidden = |link: &PathBuf| link.symlink_metadata().is_ok() && link.read_link().is_err();
        let mut holders = Self::look(&self.root);
        holders
            .holds
            .extend(self.holds.into_iter().filter(|hold| hold.descriptor.as_ref().is_some_and(is_hidden)));
        holders
    }

    /// The program that has this port.
    pub fn of(&self, port: &Path) -> Option<String> {
        let hold = self.holds.iter().find(|hold| hold.port == port);
        hold.map(|hold| hold.holder.clone()).or_else(|| self.claimant(port.file_name()?.to_str()?))
    }

    /// Whoever has claimed a port in a way that any user can see: by a UUCP lock file, or as systemd's login prompt.
    fn claimant(&self, name: &str) -> Option<String> {
        let getty = format!("serial-getty@{name}.service");
        if self.root.join(format!("run/systemd/units/invocation:{getty}")).symlink_metadata().is_ok() {
            return Some(getty);
        }
        let id: u32 = read(self.root.join(format!("run/lock/LCK..{name}")))?.parse().ok()?;
        read(self.root.join(format!("proc/{id}/comm"))).map(|program| format!("{program} (process {id})"))
    }
}

fn holds_of(root: &Path, id: &str) -> Vec<Hold> {
    let process = root.join("proc").join(id);
    let program = read(process.join("comm")).unwrap_or_default();
    let hold = |port, descriptor| Hold { port, holder: format!("{program} (process {id})"), descriptor };

    let links = fs::read_dir(process.join("fd")).into_iter().flatten().flatten().map(|entry| entry.path());
    let open = links.filter_map(|link| Some(hold(link.read_link().ok()?, Some(link))));
    let mut holds: Vec<_> = open.filter(|hold| hold.port.to_string_lossy().starts_with("/dev/tty")).collect();

    if program.ends_with("getty") || PORT_USERS.contains(&program.as_str()) {
        let arguments = read(process.join("cmdline")).unwrap_or_default();
        let words = arguments.split('\0').map(|word| word.trim_start_matches("/dev/"));
        for word in words.filter(|word| word.starts_with("tty") || word.starts_with("serial")) {
            let target = fs::read_link(root.join("dev").join(word)).unwrap_or_else(|_| word.into());
            holds.push(hold(in_dev(&target.file_name().unwrap_or_default().to_string_lossy()), None));
        }
    }
    holds
}
