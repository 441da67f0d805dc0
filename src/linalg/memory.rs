//! Allocation of large arrays.

use bytemuck::Pod;

const HUGE_PAGE: usize = 2 << 20;

/// Zeros, on huge pages where the system has them: filling and sweeping gigabytes through 4 KiB
/// pages spends more time on faults and address translation than on the numbers.
pub fn zeros<T: Pod + Default>(length: usize) -> Vec<T> {
    let mut values = vec![T::default(); length];
    advise_huge_pages(bytemuck::cast_slice_mut(&mut values));
    values
}

#[cfg(target_os = "linux")]
fn advise_huge_pages(bytes: &mut [u8]) {
    let skipped = bytes.as_ptr().align_offset(HUGE_PAGE).min(bytes.len());
    let aligned = &mut bytes[skipped..];
    let length = aligned.len() / HUGE_PAGE * HUGE_PAGE;
    if length > 0 {
        // SAFETY: the range is page-aligned and lies inside `bytes`, which we borrow exclusively.
        // The advice changes no contents, so its failure can be ignored.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages(_bytes: &mut [u8]) {}
