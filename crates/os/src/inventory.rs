//! Lists serial ports, PPS devices and temperature sensors from `/sys` and `/proc`, opening none of them.
//!
//! Every function takes the folder that stands for `/`, and returns paths as that system would name them.

use std::fs;
use std::path::{Path, PathBuf};

use super::holders::Holders;
pub use super::sysfs::follow_links;
use skytick_source::{Inventory, Port, PulseDevice};

use super::sysfs::{in_dev, names, read};
use super::usb;

/// The kernel's prefixes for ports that can have a receiver on them.
const PORT_PREFIXES: [&str; 8] = ["ttyAMA", "ttyS", "ttyACM", "ttyUSB", "ttymxc", "ttyO", "ttyTHS", "ttyAML"];

/// Ports are listed only with `holders`.
pub fn scan(root: &Path, holders: Option<&Holders>) -> Inventory {
    Inventory {
        model: read(root.join("proc/device-tree/model")),
        ports: holders.map(|holders| ports(root, holders)),
        pulses: pulses(root),
        pulse_links: pulse_links(root),
    }
}

fn pulse_links(root: &Path) -> Vec<(PathBuf, PathBuf)> {
    let link = |name: &String| {
        let target = fs::read_link(root.join("dev").join(name)).ok()?;
        let device = target.file_name()?.to_str().filter(|device| device.starts_with("pps"))?;
        Some((in_dev(name), in_dev(device)))
    };
    names(&root.join("dev")).iter().filter_map(link).collect()
}

fn pulses(root: &Path) -> Vec<PulseDevice> {
    let class = root.join("sys/class/pps");
    let device = |name: &String| PulseDevice {
        path: in_dev(name),
        name: read(class.join(name).join("name")).unwrap_or_default(),
        port: read(class.join(name).join("path"))
            .filter(|path| path.starts_with("/dev/tty"))
            .map(PathBuf::from),
    };
    names(&class).iter().map(device).collect()
}

/// The kernel's consoles, by every account that it gives of them.
fn consoles(root: &Path) -> Vec<String> {
    let active = read(root.join("sys/class/tty/console/active")).unwrap_or_default();
    let command_line = read(root.join("proc/cmdline")).unwrap_or_default();
    let asked =
        command_line.split_whitespace().filter_map(|word| word.strip_prefix("console=")?.split(',').next());
    let resolve = |name: &str| match fs::read_link(root.join("dev").join(name)) {
        Ok(target) => target.file_name().unwrap_or_default().to_string_lossy().into_owned(),
        Err(_) => name.to_owned(),
    };
    active.split_whitespace().chain(asked).map(resolve).collect()
}

fn ports(root: &Path, holders: &Holders) -> Vec<Port> {
    let class = root.join("sys/class/tty");
    let consoles = consoles(root);
    let is_real = |name: &String| {
        // The 8250 driver makes ports for UARTs that are not there, and gives them type 0.
        PORT_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
            && read(class.join(name).join("type")).as_deref() != Some("0")
    };
    let port = |(name, usb): (&String, _)| {
        let path = in_dev(name);
        let chip = class.join(name).join("device/of_node/bluetooth");
        Port {
            is_console: consoles.contains(name),
            holder: holders.of(&path),
            is_bluetooth: chip.is_dir() && read(chip.join("status")).as_deref() != Some("disabled"),
            path,
            usb,
        }
    };
    let names: Vec<String> = names(&class).into_iter().filter(is_real).collect();
    names.iter().zip(usb::identify(root, &names)).map(port).collect()
}

/// The file of the sensor likeliest to be near the crystal: the processor's thermal zone, or else any hwmon chip's.
pub fn temperature_sensor(root: &Path) -> Option<PathBuf> {
    let in_class = |class: &str, prefix: &'static str, file: &'static str| {
        let folder = root.join("sys/class").join(class);
        names(&folder)
            .into_iter()
            .filter(move |name| name.starts_with(prefix))
            .map(move |name| folder.join(name).join(file))
    };
    let is_processor = |file: &PathBuf| {
        read(file.with_file_name("type"))
            .is_some_and(|kind| ["cpu", "soc", "pkg"].iter().any(|word| kind.contains(word)))
    };
    let zones = || in_class("thermal", "thermal_zone", "temp");
    let mut sensors =
        zones().filter(is_processor).chain(zones()).chain(in_class("hwmon", "hwmon", "temp1_input"));
    sensors.find(|file| temperature_c(file).is_some())
}

/// Reads a sensor's file, which holds thousandths of a degree.
pub fn temperature_c(file: &Path) -> Option<f64> {
    read(file)?.parse::<i32>().ok().map(|millidegrees| f64::from(millidegrees) / 1000.0)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    fn tree(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (path, contents) in files {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            match contents.strip_prefix("-> ") {
                Some(target) => symlink(target, path).unwrap(),
                None => fs::write(path, contents).unwrap(),
            }
        }
        root
    }

    #[test]
    fn consoles_holders_and_phantom_ports_are_told_apart() {
        let root = tree(&[
            ("proc/device-tree/model", "Raspberry Pi 4 Model B Rev 1.4\0"),
            ("proc/cmdline", "console=serial0,115200 quiet\n"),
            ("dev/serial0", "-> ttyS0"),
            ("dev/gpspps0", "-> pps1"),
            ("sys/class/tty/tty1/dev", ""),
            ("sys/class/tty/ttyS0/type", "4\n"),
            ("sys/class/tty/ttyS1/type", "0\n"),
            ("sys/class/tty/ttyAMA0/device/of_node/bluetooth/status", "okay\0"),
            ("sys/class/tty/ttyUSB0/dev", ""),
            ("sys/class/tty/ttyUSB1/dev", ""),
            ("sys/class/tty/ttyACM0/dev", ""),
            ("proc/412/comm", "gpsd\n"),
            ("proc/412/cmdline", "/usr/sbin/gpsd\0-n\0/dev/ttyACM0\0"),
            ("proc/77/comm", "minicom\n"),
            ("proc/77/fd/3", "-> /dev/ttyUSB0"),
            ("sys/class/pps/pps0/name", "pps@12.-1\n"),
            ("sys/class/pps/pps1/name", "usbserial1\n"),
            ("sys/class/pps/pps1/path", "/dev/ttyUSB1\n"),
        ]);
        let found = scan(root.path(), Some(&Holders::look(root.path())));
        let obstacles: Vec<_> = found
            .likely_ports()
            .iter()
            .map(|port| port.obstacle().map(|it| it.to_string()).unwrap_or_default())
            .collect();
        let expected = [
            "ttyAMA0 belongs to Bluetooth",
            "ttyS0 is the kernel's console",
            "gpsd (process 412)",
            "minicom (process 77)",
        ];
        assert_eq!(obstacles.len(), 5);
        assert!(
            obstacles.iter().zip(expected).all(|(seen, expected)| seen.contains(expected)),
            "{obstacles:?}"
        );
        assert_eq!(obstacles[4], "");
        assert!(found.pulses[0].is_gpio());
        assert_eq!(found.pulse_behind(Path::new("/dev/gpspps0")), Some(&found.pulses[1]));
        assert_eq!(found.pulses[1].port.as_deref(), Some(Path::new("/dev/ttyUSB1")));
    }

    #[test]
    fn a_descriptor_that_the_sandbox_hides_counts_for_as_long_as_it_is_open() {
        let root = tree(&[("proc/77/comm", "minicom\n"), ("proc/77/fd/3", "-> /dev/ttyUSB0")]);
        let (link, port) = (root.path().join("proc/77/fd/3"), Path::new("/dev/ttyUSB0"));
        let before = Holders::look(root.path());
        // In the sandbox the entry is there, and cannot be read as a link.
        fs::remove_file(&link).unwrap();
        fs::write(&link, "").unwrap();
        assert_eq!(Holders::look(root.path()).of(port), None);
        let hidden = before.look_again();
        assert_eq!(hidden.of(port).as_deref(), Some("minicom (process 77)"));

        fs::remove_file(&link).unwrap();
        let closed = hidden.look_again();
        fs::write(&link, "").unwrap();
        assert_eq!(closed.look_again().of(port), None);
    }

    #[test]
    fn the_processor_sensor_comes_first() {
        let root = tree(&[
            ("sys/class/hwmon/hwmon0/temp1_input", "30000\n"),
            ("sys/class/thermal/thermal_zone0/temp", "40000\n"),
            ("sys/class/thermal/thermal_zone1/temp", "51350\n"),
            ("sys/class/thermal/thermal_zone1/type", "cpu-thermal\n"),
        ]);
        assert_eq!(temperature_c(&temperature_sensor(root.path()).unwrap()), Some(51.35));
    }
}
