//! A file mapped into memory as words that several processes share.

use std::fs::File;
use std::io;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

/// `WORDS` 32-bit words: the widest that every machine can load atomically from read-only memory.
pub struct Mapping<const WORDS: usize>(NonNull<[AtomicU32; WORDS]>);

// SAFETY: the memory is reached only through atomics, and stays mapped until the one owner drops it.
unsafe impl<const WORDS: usize> Send for Mapping<WORDS> {}
// SAFETY: as above.
unsafe impl<const WORDS: usize> Sync for Mapping<WORDS> {}

impl<const WORDS: usize> Mapping<WORDS> {
    pub const BYTES: usize = WORDS * 4;

    /// The words are within one memory page on every machine, so the kernel backs them all if it backs the first.
    const FITS_A_PAGE: () = assert!(Self::BYTES <= 4096);

    /// The file must hold `least_words`. Words past its end read as zero, until it grows (mmap(2)).
    /// Without `writable`, the words allow only relaxed loads.
    pub fn new(file: &File, least_words: usize, writable: bool) -> io::Result<Self> {
        let () = Self::FITS_A_PAGE;
        if file.metadata()?.len() < 4 * least_words.max(1) as u64 {
            return Err(io::Error::new(io::ErrorKind::InvalidData, "it is too short"));
        }
        let access = if writable { ProtFlags::READ | ProtFlags::WRITE } else { ProtFlags::READ };
        // SAFETY: the kernel picks a fresh address, so no memory of ours is replaced.
        let address = unsafe { mmap(std::ptr::null_mut(), Self::BYTES, access, MapFlags::SHARED, file, 0) }?;
        NonNull::new(address.cast()).map(Self).ok_or_else(|| io::ErrorKind::AddrNotAvailable.into())
    }

    #[inline]
    pub fn words(&self) -> &[AtomicU32; WORDS] {
        // SAFETY: the mapping is page-aligned, as long as the array, and lives as long as `self`.
        unsafe { self.0.as_ref() }
    }
}

impl<const WORDS: usize> Drop for Mapping<WORDS> {
    fn drop(&mut self) {
        // SAFETY: this is the range that `new` mapped, and no borrow of it outlives `self`.
        let _ = unsafe { munmap(self.0.as_ptr().cast(), Self::BYTES) };
    }
}
