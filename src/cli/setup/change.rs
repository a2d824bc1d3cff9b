//! Shows changes to files, and makes them so that neither a full card nor a power cut leaves half a file.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};
use std::path::{Path, PathBuf};

use skytick_os::files::{beside, write_atomically};

use super::error::SetupError;

const BACKUP: &str = "before-skytick";

pub struct Change {
    pub path: PathBuf,
    /// Nothing for a new file.
    pub before: Option<Vec<u8>>,
    pub after: Vec<u8>,
}

impl Change {
    pub fn is_needed(&self) -> bool {
        self.before.as_ref() != Some(&self.after)
    }

    pub fn diff(&self) -> String {
        let [before, after] =
            [self.before.as_deref().unwrap_or_default(), &self.after].map(skytick_text::decode);
        let name = self.path.display().to_string();
        let old_name = if self.before.is_some() { &name } else { "/dev/null" };
        let mut options = diffy::DiffOptions::new();
        options.set_original_filename(old_name.to_owned()).set_modified_filename(name.clone());
        options.create_patch(&before, &after).to_string()
    }

    fn draft(&self) -> PathBuf {
        beside(&self.path, "skytick-draft")
    }

    /// Writes a copy of the file with its owner and mode, where the file system has such things.
    fn write_like(&self, path: &Path, contents: &[u8]) -> io::Result<()> {
        let model = fs::metadata(&self.path).ok();
        let mode = model.as_ref().map_or(0o644, MetadataExt::mode);
        write_atomically(path, contents, mode)?;
        let _ = chown(path, model.as_ref().map(MetadataExt::uid), model.as_ref().map(MetadataExt::gid));
        let _ = fs::set_permissions(path, PermissionsExt::from_mode(mode));
        Ok(())
    }

    /// Writes the draft and the backup, and returns the latter. An earlier backup is never overwritten.
    fn stage(&self) -> io::Result<Option<PathBuf>> {
        let present = match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => None,
            read => Some(read?),
        };
        if present != self.before {
            return Err(io::Error::other("it has changed since the diff was shown"));
        }
        self.write_like(&self.draft(), &self.after)?;
        let Some(before) = &self.before else { return Ok(None) };
        let mut backup = beside(&self.path, BACKUP);
        let mut number = 1;
        while backup.symlink_metadata().is_ok() {
            if backup.is_file() && fs::read(&backup)? == *before {
                return Ok(Some(backup));
            }
            number += 1;
            backup = beside(&self.path, &format!("{BACKUP}.{number}"));
        }
        self.write_like(&backup, before).map(|()| Some(backup))
    }

    fn commit(&self) -> io::Result<()> {
        fs::rename(self.draft(), &self.path)?;
        File::open(self.path.parent().unwrap_or(Path::new(".")))?.sync_all()
    }
}

/// No file is replaced until every new one and every backup is on the disk. Returns the backups.
pub fn apply(changes: &[Change]) -> Result<Vec<PathBuf>, SetupError> {
    let staged: Result<Vec<_>, SetupError> = changes
        .iter()
        .map(|change| {
            change.stage().map_err(|cause| SetupError::CannotPrepare { path: change.path.clone(), cause })
        })
        .collect();
    let outcome = staged.and_then(|backups| {
        changes.iter().try_for_each(|change| {
            change.commit().map_err(|cause| SetupError::CannotChange { path: change.path.clone(), cause })
        })?;
        Ok(backups.into_iter().flatten().collect())
    });
    changes.iter().for_each(|change| drop(fs::remove_file(change.draft())));
    outcome
}
