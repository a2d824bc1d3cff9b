//! Reads the configuration, and holds it against the machine that it is for.

use std::path::{Path, PathBuf};

use skytick_config::{Config, ConfigError, Host, Mistake};
use skytick_os::{files, inventory, sysfs};

pub fn load_config(file: &Path) -> Result<Config, ConfigError> {
    let contents = files::read_small(file).map_err(|error| ConfigError::unreadable(file, error))?;
    Config::parse(file, &contents)
}

/// `root` is the folder that stands for `/`.
pub fn likely_mistakes(config: &Config, root: &Path) -> Vec<Mistake> {
    config.likely_mistakes(&Machine { root })
}

pub fn log_likely_mistakes(config: &Config) {
    for mistake in likely_mistakes(config, Path::new("/")) {
        tracing::warn!("{mistake}");
    }
}

struct Machine<'a> {
    root: &'a Path,
}

impl Machine<'_> {
    fn locate(&self, path: &Path) -> PathBuf {
        if self.root == Path::new("/") {
            return path.into();
        }
        self.root
            .join(inventory::follow_links(self.root, path, |_| {}).components().skip(1).collect::<PathBuf>())
    }

    fn loads_pps_overlay(&self) -> bool {
        let files = ["/boot/firmware/config.txt", "/boot/config.txt"];
        let mut texts = files.into_iter().filter_map(|file| sysfs::read(self.locate(file.as_ref())));
        texts.any(|text| text.lines().any(|line| line.trim().starts_with("dtoverlay=pps-")))
    }

    /// udev names a port for its product. Other USB serial ports are often not receivers.
    fn has_usb_receiver(&self) -> bool {
        let names = sysfs::names(&self.locate("/dev/serial/by-id".as_ref()));
        names
            .iter()
            .any(|name| ["gps", "gnss", "u-blox"].iter().any(|word| name.to_lowercase().contains(word)))
    }
}

impl Host for Machine<'_> {
    fn exists(&self, path: &Path) -> bool {
        self.locate(path).try_exists().unwrap_or(true)
    }

    fn is_pi_with_receiver(&self) -> bool {
        let devices = inventory::scan(self.root, None);
        let is_pi = devices.model.is_some_and(|model| model.starts_with("Raspberry Pi"));
        let has_gpio_pps = devices.pulses.iter().any(|pulse| pulse.is_gpio());
        self.loads_pps_overlay() || (is_pi && (has_gpio_pps || self.has_usb_receiver()))
    }
}
