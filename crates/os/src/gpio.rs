//! Reads a GPIO's level straight from its register, beside the kernel's own driver for the pin.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::ptr::NonNull;

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use skytick_source::{PinRegister, Watch};
use skytick_time::{Raw, Span};

use super::raw_clock::raw_now;

/// A shorter wait is not worth a sleep.
const SHORTEST_SLEEP: Span = Span::from_micros(200);

/// One pin, through a mapping that allows only reading.
pub struct Pin {
    start: NonNull<u32>,
    length: usize,
    /// The register's place among the mapping's words.
    word: usize,
    mask: u32,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot map {}: {cause}; {}", path.display(), remedy(cause))]
pub struct PinError {
    path: PathBuf,
    cause: io::Error,
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::NotFound => {
            "use the Raspberry Pi's own kernel, which has it, or set pps_polling = \"off\""
        }
        io::ErrorKind::PermissionDenied => {
            "give it to the group gpio with a udev rule, as Raspberry Pi OS does, and keep the skytick user in that group"
        }
        _ => "report this with the Pi's model and `uname -r`, and set pps_polling = \"off\"",
    }
}

impl Pin {
    pub fn open(register: &PinRegister) -> Result<Self, PinError> {
        Self::map(register).map_err(|cause| PinError { path: register.path.clone(), cause })
    }

    fn map(register: &PinRegister) -> io::Result<Self> {
        let file = File::open(&register.path)?;
        let word = register.offset / 4;
        let length = register.window.max(4 * (word + 1));
        let metadata = file.metadata()?;
        // To read past the end of a plain file would end the process.
        if metadata.is_file() && metadata.len() < length as u64 {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is too short to hold the register"));
        }
        let mask = 1_u32.checked_shl(register.gpio.into()).ok_or(io::ErrorKind::InvalidInput)?;
        // The mapping begins at the start of the file, as `rpi_gpiomem_mmap` ignores any other offset.
        // SAFETY: the kernel picks a fresh address, so no memory of ours is replaced.
        let start =
            unsafe { mmap(std::ptr::null_mut(), length, ProtFlags::READ, MapFlags::SHARED, &file, 0) }?;
        Ok(Self {
            start: NonNull::new(start.cast()).ok_or(io::ErrorKind::AddrNotAvailable)?,
            length,
            word,
            mask,
        })
    }

    #[inline]
    fn is_high(&self) -> bool {
        // SAFETY: the word is aligned and within the mapping, which lives as long as `self`. Reading it has no effect.
        unsafe { self.start.add(self.word).read_volatile() & self.mask != 0 }
    }

    /// Reads the level in a loop from `from`, until it changes or `until` has come. Returns when that ended.
    pub fn watch(&self, from: Raw, until: Raw) -> (Raw, Watch) {
        sleep_until(from);
        watch_level(|| self.is_high(), raw_now, until)
    }
}

impl Drop for Pin {
    fn drop(&mut self) {
        // SAFETY: this is the range that `open` mapped, and nothing refers to it any more.
        let _ = unsafe { munmap(self.start.as_ptr().cast(), self.length) };
    }
}

/// The clock is read before each reading of the pin, and once more after the one that differs. So whatever
/// interrupts the loop can widen the bracket, but cannot move the edge out of it.
#[inline]
fn watch_level(is_high: impl Fn() -> bool, now: impl Fn() -> Raw, until: Raw) -> (Raw, Watch) {
    let began = now();
    let first_level = is_high();
    let mut unchanged_at = began;
    while unchanged_at < until {
        let before_reading = now();
        if is_high() != first_level {
            let end = now();
            return (end, Watch { length: end - began, bracket: Some(end - unchanged_at) });
        }
        unchanged_at = before_reading;
    }
    (unchanged_at, Watch { length: unchanged_at - began, bracket: None })
}

/// A sleep is timed by the system clock, which may be slewed by several percent. So it closes in by stages.
fn sleep_until(time: Raw) {
    while let left = time - raw_now()
        && left > SHORTEST_SLEEP
    {
        std::thread::sleep((left - left / 8).to_std());
    }
}

/// Moves the calling thread to the last core, and gives it the lowest real-time priority. A Pi takes its interrupts
/// on the first core, where the pulse's own would stop the poller at the very edge. Either request may be refused.
pub fn give_thread_priority() {
    if let Ok(allowed) = sched_getaffinity(None)
        && let Some(last) = (0..CpuSet::MAX_CPU).rfind(|&core| allowed.is_set(core))
    {
        let mut only_last = CpuSet::new();
        only_last.set(last);
        let _ = sched_setaffinity(None, &only_last);
    }
    // SAFETY: a `sched_param` is only integers, for which zero is valid.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = 1;
    // SAFETY: the thread is our own, and the parameters outlive the call.
    unsafe { libc::pthread_setschedparam(libc::pthread_self(), libc::SCHED_FIFO, &parameters) };
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    use super::*;

    #[test]
    fn the_bracket_holds_the_edge_wherever_the_loop_is_interrupted() {
        let edge = Raw::from_nanos(10_050);
        for interrupted_step in 0..40 {
            let time = Cell::new(Raw::default());
            let steps = Cell::new(0);
            let step = || {
                let taken = if steps.replace(steps.get() + 1) == interrupted_step { 5000 } else { 400 };
                time.replace(time.get() + Span::from_nanos(taken))
            };
            let (end, watch) = watch_level(|| step() >= edge, step, Raw::from_secs(1));
            let width = watch.bracket.unwrap();
            assert!(end - width <= edge && edge <= end, "{interrupted_step}: {watch:?} to {end:?}");
            assert!([1600, 6200].contains(&width.nanos()), "{interrupted_step}: {watch:?}");
        }
    }

    fn register(file: &tempfile::NamedTempFile) -> PinRegister {
        PinRegister { path: file.path().into(), window: 0x3_0000, offset: 0x1_0008, gpio: 18 }
    }

    /// The other process flips GPIO 18, or every pin but that, until it is stopped.
    #[test]
    fn it_sees_another_process_flip_its_own_bit_of_a_mapped_file_and_no_other() {
        for (flipped, is_seen) in [(r"\000\000\004\000", true), (r"\377\377\373\377", false)] {
            let file = tempfile::NamedTempFile::new().unwrap();
            file.as_file().set_len(0x3_0000).unwrap();
            let pin = Pin::open(&register(&file)).unwrap();
            let script = r#"while :; do for word in "$1" '\000\000\000\000'; do
                printf "$word" | dd of="$0" bs=4 seek=16386 conv=notrunc status=none; echo; done; done"#;
            let mut flipper = Command::new("sh")
                .args(["-c", script])
                .arg(file.path())
                .arg(flipped)
                .stdout(Stdio::piped())
                .spawn()
                .unwrap();
            let mut flips = BufReader::new(flipper.stdout.take().unwrap()).lines();
            flips.next().unwrap().unwrap();

            let began = raw_now();
            let (end, watch) =
                pin.watch(began, began + if is_seen { Span::MINUTE } else { Span::from_millis(200) });
            flipper.kill().unwrap();
            flipper.wait().unwrap();
            assert_eq!(watch.bracket.is_some(), is_seen, "{watch:?}");
            assert!(began <= end - watch.length && watch.bracket.unwrap_or_default() <= watch.length);
        }
    }

    #[test]
    fn a_file_that_is_too_short_is_refused() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(0x1_0008).unwrap();
        assert_eq!(Pin::open(&register(&file)).err().unwrap().cause.kind(), io::ErrorKind::InvalidData);
    }

    #[test]
    fn the_whole_window_is_mapped() {
        let file = tempfile::NamedTempFile::new().unwrap();
        file.as_file().set_len(0x3_0000).unwrap();
        let _pin = Pin::open(&register(&file)).unwrap();
        let maps = std::fs::read_to_string("/proc/self/maps").unwrap();
        let line = maps.lines().find(|line| line.ends_with(file.path().to_str().unwrap())).unwrap();
        let ends: Vec<_> =
            line.split(['-', ' ']).take(2).map(|it| u64::from_str_radix(it, 16).unwrap()).collect();
        assert_eq!(ends[1] - ends[0], 0x3_0000);
    }
}
