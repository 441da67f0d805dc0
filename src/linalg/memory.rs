//! Allocation of large arrays.

use bytemuck::Pod;

const PAGE: usize = 4096;
const HUGE_PAGE: usize = 2 << 20;

/// Zeros, on huge pages where the system has them: filling and sweeping gigabytes through 4 KiB
/// pages spends more time on faults and address translation than on the numbers.
pub fn zeros<T: Pod + Default>(length: usize) -> Vec<T> {
    let mut values = vec![T::default(); length];
    advise_huge_pages(bytemuck::cast_slice_mut(&mut values));
    values
}

/// As [`zeros`], but the system supplies the pages now.
pub fn claimed_zeros<T: Pod + Default>(length: usize) -> Vec<T> {
    let mut values = zeros(length);
    values
        .iter_mut()
        .step_by(PAGE / size_of::<T>())
        .for_each(|value| *value = std::hint::black_box(T::default()));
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

/// Has the allocator keep freed blocks of up to 32 MiB for reuse. By default it hands them back to the
/// system, and a solver whose every iteration makes such temporaries pays for fresh pages each time.
pub fn keep_freed_blocks() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (parameter, value) in
        [(libc::M_MMAP_THRESHOLD, 32 << 20), (libc::M_TRIM_THRESHOLD, 256 << 20), (libc::M_TOP_PAD, 64 << 20)]
    {
        // SAFETY: these set thresholds under the allocator's own lock, and touch no block.
        unsafe { libc::mallopt(parameter, value) };
    }
}
