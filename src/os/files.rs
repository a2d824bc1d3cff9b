//! Small files, read with a limit and written so that a power cut leaves the old or the new.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// A thousand times any real configuration, state or leap file.
const LARGEST: u64 = 4 << 20;

/// `-` is standard input.
pub fn read_small(path: &Path) -> io::Result<Vec<u8>> {
    let input: Box<dyn Read> =
        if path == Path::new("-") { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut contents = Vec::new();
    if input.take(LARGEST + 1).read_to_end(&mut contents)? as u64 > LARGEST {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            format!("it is over the limit of {} MiB", LARGEST >> 20),
        ));
    }
    Ok(contents)
}

/// The path with `.suffix` added to its name.
pub fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(format!(".{suffix}"));
    name.into()
}

/// Gives a file this time of change. It makes an empty one if there is none.
pub fn set_date(path: &Path, time: std::time::SystemTime) -> io::Result<()> {
    let file = File::options().append(true).create(true).open(path)?;
    file.set_modified(time)?;
    file.sync_all()
}

/// Makes the folder if need be. A new file gets `mode`.
pub fn write_atomically(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    fs::create_dir_all(folder)?;
    let draft = beside(path, "new");
    let _ = fs::remove_file(&draft);
    let written =
        File::options().write(true).create_new(true).mode(mode).open(&draft).and_then(|mut file| {
            file.write_all(contents)?;
            file.sync_all()?;
            fs::rename(&draft, path)
        });
    if written.is_err() {
        let _ = fs::remove_file(&draft);
    }
    written?;
    File::open(folder)?.sync_all()
}
