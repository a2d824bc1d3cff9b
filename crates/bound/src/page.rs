//! The shared file through which the daemon gives its timescale to other processes.
//!
//! It holds 32-bit words in the machine's byte order: a header, then two slots. The writer fills the slot that is
//! not in use and then advances the sequence, so a reader never waits, even for a writer that was killed halfway.
//!
//! Raw instants are as the daemon's own time namespace shows them. After the two slots come that namespace's offsets,
//! once for each slot. In a file that ends before them, they count as zero.

use std::fs::File;
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicU32, fence};

use skytick_os::mapping::Mapping;
use skytick_os::time_namespace::Offsets;
use skytick_time::{Leap, LeapState, Raw, Span, State, Tai, Timescale};

use super::Error;

pub const FILE_NAME: &str = "timescale";
const MAGIC: u32 = u32::from_le_bytes(*b"skyt");
const VERSION: u32 = 1;
/// The magic, the version, the kernel's boot id in four words, the sequence, and one to spare.
const HEADER: usize = 8;
const SEQUENCE: usize = 6;
/// Each field takes two words, the low half first.
const FIELDS: usize = 14;
const SLOTS_END: usize = HEADER + 2 * 2 * FIELDS;
/// The offsets of the monotonic and the boot-time clock.
const OFFSET_FIELDS: usize = 2;
const WORDS: usize = SLOTS_END + 2 * 2 * OFFSET_FIELDS;
const STATES: [State; 4] = [State::Acquiring, State::Locked, State::Holdover, State::Unsynchronised];

/// A timescale, and how long the machine had been suspended when it was made.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub timescale: Timescale,
    pub suspended: Span,
}

pub struct Page(Mapping<WORDS>);

/// The header's first words, as this version writes them in this boot.
fn identity() -> std::io::Result<[u32; SEQUENCE]> {
    let boot = std::fs::read_to_string("/proc/sys/kernel/random/boot_id")?.trim().replace('-', "");
    let boot = u128::from_str_radix(&boot, 16).map_err(std::io::Error::other)?;
    Ok([MAGIC, VERSION, (boot >> 96) as u32, (boot >> 64) as u32, (boot >> 32) as u32, boot as u32])
}

impl Page {
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let path = folder.join(FILE_NAME);
        let unreadable = |source| Error::Unreadable { path: path.clone(), source };
        let page = Self(
            File::open(&path).and_then(|file| Mapping::new(&file, SLOTS_END, false)).map_err(unreadable)?,
        );
        match (page.identity(), identity().map_err(unreadable)?) {
            (found, expected) if found == expected => Ok(page),
            ([MAGIC, VERSION, ..], _) => Err(Error::EarlierBoot { path }),
            _ => Err(Error::UnknownFormat { path }),
        }
    }

    fn identity(&self) -> [u32; SEQUENCE] {
        std::array::from_fn(|index| self.0.words()[index].load(Relaxed))
    }

    /// Changes with each entry.
    #[inline]
    pub fn sequence(&self) -> u32 {
        let sequence = self.0.words()[SEQUENCE].load(Relaxed);
        fence(Acquire);
        sequence
    }

    /// The words of each field of the entry with this sequence number, and then of its offsets.
    fn slot(&self, sequence: u32) -> impl Iterator<Item = &[AtomicU32; 2]> {
        let words = self.0.words();
        let index = sequence as usize & 1;
        let entry = &words[HEADER + index * 2 * FIELDS..][..2 * FIELDS];
        let offsets = &words[SLOTS_END + index * 2 * OFFSET_FIELDS..][..2 * OFFSET_FIELDS];
        entry.as_chunks().0.iter().chain(offsets.as_chunks().0)
    }

    /// The latest entry, as the clocks of a namespace with the offsets `own` would have it.
    pub fn read(&self, own: Offsets) -> (u32, Entry) {
        loop {
            let sequence = self.sequence();
            let mut fields = [0; FIELDS + OFFSET_FIELDS];
            for (field, [low, high]) in fields.iter_mut().zip(self.slot(sequence)) {
                *field = i64::from(low.load(Relaxed)) | i64::from(high.load(Relaxed)) << 32;
            }
            fence(Acquire);
            if self.sequence() == sequence {
                let [entry @ .., monotonic, boottime] = fields;
                let writers =
                    Offsets { monotonic: Span::from_nanos(monotonic), boottime: Span::from_nanos(boottime) };
                return (sequence, Entry::from_fields(entry).moved(writers, own));
            }
        }
    }
}

impl Entry {
    fn moved(mut self, from: Offsets, to: Offsets) -> Self {
        let shift = to.monotonic - from.monotonic;
        self.timescale.anchor += shift;
        self.timescale.fresh_until += shift;
        self.suspended += to.boottime - from.boottime - shift;
        self
    }

    fn from_fields(fields: [i64; FIELDS]) -> Self {
        let [
            state,
            anchor,
            time,
            rate,
            slew,
            slew_rate,
            bound,
            growth,
            limit,
            fresh_until,
            count,
            leap_at,
            step,
            suspended,
        ] = fields;
        let real = |bits: i64| f64::from_bits(bits as u64);
        let next = (step != 0).then_some(Leap { at: Tai::from_nanos(leap_at), step_s: (step as i8).into() });
        let leap = LeapState { tai_minus_utc_s: (count as i16).into(), next };
        let timescale = Timescale {
            state: STATES.get(state as usize).copied().unwrap_or(State::Acquiring),
            rate: real(rate),
            slew: Span::from_nanos(slew),
            slew_rate: real(slew_rate),
            bound: Span::from_nanos(bound),
            growth: real(growth),
            limit: Span::from_nanos(limit),
            fresh_until: Raw::from_nanos(fresh_until),
            ..Timescale::acquiring(Raw::from_nanos(anchor), Tai::from_nanos(time), leap)
        };
        Self { timescale, suspended: Span::from_nanos(suspended) }
    }

    #[cfg(feature = "daemon")]
    fn fields(&self) -> [i64; FIELDS] {
        let Self { timescale: scale, suspended } = self;
        [
            STATES.iter().position(|&state| state == scale.state).unwrap_or(0) as i64,
            scale.anchor.nanos(),
            scale.time.nanos(),
            scale.rate.to_bits() as i64,
            scale.slew.nanos(),
            scale.slew_rate.to_bits() as i64,
            scale.bound.nanos(),
            scale.growth.to_bits() as i64,
            scale.limit.nanos(),
            scale.fresh_until.nanos(),
            scale.leap.tai_minus_utc_s.into(),
            scale.leap.next.map_or(0, |leap| leap.at.nanos()),
            scale.leap.next.map_or(0, |leap| leap.step_s.into()),
            suspended.nanos(),
        ]
    }
}

/// The daemon's end. It keeps the file of an earlier run, so that programs which have it open go on seeing it.
#[cfg(feature = "daemon")]
pub struct Writer {
    page: Page,
    offsets: Offsets,
    _lock: File,
}

#[cfg(feature = "daemon")]
impl Writer {
    pub fn open(folder: &Path) -> std::io::Result<Self> {
        use skytick_os::files::{beside, make_folder, write_atomically};
        use skytick_os::time_namespace::TimeNamespace;

        let path = folder.join(FILE_NAME);
        make_folder(folder)?;
        // The lock is on a file that others cannot open, so that no reader can keep the daemon out.
        let lock = std::os::unix::fs::OpenOptionsExt::mode(File::options().append(true).create(true), 0o600)
            .open(beside(&path, "lock"))?;
        lock.try_lock().map_err(|_| std::io::Error::other("another skytick is using it"))?;
        if Page::open(folder).is_err() {
            let mut blank: Vec<u8> = identity()?.into_iter().flat_map(u32::to_ne_bytes).collect();
            blank.resize(Mapping::<WORDS>::BYTES, 0);
            write_atomically(&path, &blank, 0o644)?;
        }
        let file = File::options().read(true).write(true).open(&path)?;
        file.set_len(file.metadata()?.len().max(Mapping::<WORDS>::BYTES as u64))?;
        let page = Page(Mapping::new(&file, WORDS, true)?);
        Ok(Self { page, offsets: TimeNamespace::current()?.offsets, _lock: lock })
    }

    pub fn latest(&self) -> Entry {
        self.page.read(self.offsets).1
    }

    pub fn write(&mut self, entry: &Entry) {
        use std::sync::atomic::Ordering::Release;

        let next = self.page.sequence().wrapping_add(1);
        // A reader that sees any of the new words must also see that the sequence has moved past its slot.
        fence(Release);
        let offsets = [self.offsets.monotonic.nanos(), self.offsets.boottime.nanos()];
        for (words, field) in self.page.slot(next).zip(entry.fields().into_iter().chain(offsets)) {
            words[0].store(field as u32, Relaxed);
            words[1].store((field >> 32) as u32, Relaxed);
        }
        self.page.0.words()[SEQUENCE].store(next, Release);
    }
}
