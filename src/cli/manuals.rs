//! Writes the manual pages and shell completions for a package. It is hidden, and no promise.

use std::io;
use std::path::PathBuf;

use clap_complete::Shell;

use super::Failure;

const DESCRIPTION: &str = "\
skytick reads a GNSS receiver and its pulse, steers the system clock, and serves NTP, a status page and metrics.

On a Raspberry Pi, run `sudo skytick setup --hat NAME`, reboot, and run `skytick doctor`.

The settings are in /etc/skytick/skytick.toml, whose comments explain each key. The daemon saves its state in \
/var/lib/skytick, and publishes the bounded time in /run/skytick. The manual is in /usr/share/doc/skytick.

SIGHUP reloads upstream servers, certificates, keys, the log level, and the access lists of NTP and HTTP. SIGUSR1 clears an integrity \
alarm against a receiver.

The exit status is 0 if the command is done, 1 if it failed, and 2 for a wrong call or configuration.";

#[derive(clap::Args)]
pub struct Args {
    /// The folder that stands for /usr/share
    share: PathBuf,
}

pub fn run(args: Args, command: clap::Command) -> Result<(), Failure> {
    write(&args, command)
        .map_err(|error| Failure::Failed(format!("cannot write under {}: {error}", args.share.display())))
}

fn write(args: &Args, command: clap::Command) -> io::Result<()> {
    let folder = |name: &str| {
        let folder = args.share.join(name);
        std::fs::create_dir_all(&folder).map(|()| folder)
    };
    // The shells would offer hidden commands too.
    let mut shown = clap::Command::new("skytick")
        .version(env!("CARGO_PKG_VERSION"))
        .about(command.get_about().cloned().unwrap_or_default())
        .subcommand_required(true)
        .subcommands(command.get_subcommands().filter(|command| !command.is_hide_set()));
    clap_mangen::generate_to(shown.clone().long_about(DESCRIPTION), folder("man/man1")?)?;
    for (shell, place, name) in [
        (Shell::Bash, "bash-completion/completions", "skytick"),
        (Shell::Zsh, "zsh/vendor-completions", "_skytick"),
        (Shell::Fish, "fish/vendor_completions.d", "skytick.fish"),
    ] {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut shown, "skytick", &mut script);
        std::fs::write(folder(place)?.join(name), script)?;
    }
    Ok(())
}
