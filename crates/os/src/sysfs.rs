//! Reads the small files and folders of `/sys` and `/proc`.

use std::fs;
use std::path::{Component, Path, PathBuf};

/// The kernel's own limit on links in one path.
const MOST_LINKS: usize = 40;

/// Resolves a path as the system under `root` would, whether or not its end exists.
/// `on_link` is given the folder of each link on the way.
pub fn follow_links(root: &Path, path: &Path, mut on_link: impl FnMut(PathBuf)) -> PathBuf {
    let mut reached = PathBuf::new();
    let mut rest = path.to_owned();
    let mut links = 0;
    while let Some(step) = rest.components().next() {
        let mut after: PathBuf = rest.components().skip(1).collect();
        match step {
            Component::RootDir => reached.clear(),
            Component::ParentDir => drop(reached.pop()),
            Component::Normal(name) => match root.join(&reached).join(name).read_link() {
                // A name under which nothing can exist.
                Ok(_) if links == MOST_LINKS => return "/dev/null/too many links".into(),
                Ok(target) => {
                    on_link(Path::new("/").join(&reached));
                    after = target.join(after);
                    links += 1;
                }
                Err(_) => reached.push(name),
            },
            _ => {}
        }
        rest = after;
    }
    Path::new("/").join(reached)
}

/// A file of the kernel's, without the space around it.
pub fn read(path: impl AsRef<Path>) -> Option<String> {
    fs::read(path)
        .ok()
        .map(|bytes| String::from_utf8_lossy(&bytes).trim_matches(['\0', '\n', ' ']).to_owned())
}

/// The names in a folder, in order.
pub fn names(folder: &Path) -> Vec<String> {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    let mut names: Vec<_> = entries.filter_map(|entry| entry.file_name().into_string().ok()).collect();
    names.sort_by_key(|name| (name.len(), name.clone()));
    names
}

pub fn in_dev(name: &str) -> PathBuf {
    Path::new("/dev").join(name)
}
