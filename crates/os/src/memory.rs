//! The memory that this process holds.

use std::ffi::{c_int, c_void};

use libc::{PF_W, PT_LOAD, dl_phdr_info};

/// Unmaps the code and the constants of the program and its libraries. What is used again comes back from the page cache.
///
/// Most of what the start has touched is never needed again: relocations, the command line, the parser of the settings.
/// While it is mapped, it counts as resident, and the kernel is slower to reclaim it.
pub fn release_code() {
    // SAFETY: the callback has the signature that is asked for, and does not use the null pointer.
    unsafe { libc::dl_iterate_phdr(Some(release_read_only_segments), std::ptr::null_mut()) };
}

unsafe extern "C" fn release_read_only_segments(
    object: *mut dl_phdr_info,
    _: usize,
    _: *mut c_void,
) -> c_int {
    // SAFETY: the loader passes a valid record, which points at that many program headers.
    let (base, headers) = unsafe {
        ((*object).dlpi_addr, std::slice::from_raw_parts((*object).dlpi_phdr, (*object).dlpi_phnum.into()))
    };
    // SAFETY: this only reads a value.
    let page = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    for segment in headers.iter().filter(|header| header.p_type == PT_LOAD && header.p_flags & PF_W == 0) {
        let address = base.wrapping_add(segment.p_vaddr) as usize;
        let start = address.next_multiple_of(page);
        let end = (address + segment.p_filesz as usize) / page * page;
        // SAFETY: these whole pages map a file and were never written, so they come back with the same contents.
        // If the call fails, they only stay resident.
        unsafe { libc::madvise(start as *mut c_void, end.saturating_sub(start), libc::MADV_DONTNEED) };
    }
    0
}
