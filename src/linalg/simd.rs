//! The choice of vector instructions, which pulp makes at run time for every kernel.
//!
//! Only code that is inlined into pulp's `dispatch` or `vectorize` is compiled for those instructions, so a
//! kernel marks its functions and closures `#[inline(always)]`.

use std::sync::atomic::{AtomicBool, Ordering};

#[cfg(test)]
pub use testing::{instruction_set, on_each_instruction_set};

static AVX512_ALLOWED: AtomicBool = AtomicBool::new(true);

/// The widest vector instructions that this processor has, and that are allowed.
#[cfg(not(test))]
#[inline(always)]
pub fn instruction_set() -> pulp::Arch {
    match pulp::Arch::new() {
        #[cfg(target_arch = "x86_64")]
        pulp::Arch::V4(simd) if !AVX512_ALLOWED.load(Ordering::Relaxed) => pulp::Arch::V3(*simd),
        widest => widest,
    }
}

pub fn has_avx512() -> bool {
    #[cfg(target_arch = "x86_64")]
    return pulp::x86::V4::try_new().is_some();
    #[cfg(not(target_arch = "x86_64"))]
    false
}

/// No kernel may be running meanwhile.
pub fn allow_avx512(is_allowed: bool) {
    AVX512_ALLOWED.store(is_allowed, Ordering::Relaxed);
}

/// Asks for the cache line at `place` to be brought into the second-level cache.
#[inline(always)]
#[cfg_attr(not(target_arch = "x86_64"), expect(unused_variables))]
pub fn prefetch<T>(place: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, which is a hint and reads nothing.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(place.cast());
    }
}

#[cfg(test)]
mod testing {
    use std::cell::Cell;

    use pulp::Arch;

    thread_local! {
        /// With `GEOMASS_TEST_SIMD=portable` or `avx2`, all unit tests run as on an older processor.
        static CHOSEN: Cell<Arch> = Cell::new(std::env::var("GEOMASS_TEST_SIMD").map_or(Arch::new(), |wanted| {
            available().into_iter().find(|(name, _)| *name == wanted).expect("an available instruction set").1
        }));
    }

    fn available() -> Vec<(&'static str, Arch)> {
        #[cfg(target_arch = "x86_64")]
        let wider = [
            pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))),
            pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))),
        ];
        #[cfg(not(target_arch = "x86_64"))]
        let wider = [Some(("native", Arch::new()))];
        std::iter::once(("portable", Arch::Scalar)).chain(wider.into_iter().flatten()).collect()
    }

    pub fn instruction_set() -> Arch {
        CHOSEN.get()
    }

    /// Runs `body` with each instruction set that this processor has. The portable result comes first.
    pub fn on_each_instruction_set<T: Send>(body: impl Fn() -> T + Sync) -> Vec<T> {
        let run = |(name, arch): (&'static str, Arch)| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(2).thread_name(move |_| name.to_owned());
            pool.start_handler(move |_| CHOSEN.set(arch)).build().unwrap().install(&body)
        };
        available().into_iter().map(run).collect()
    }
}
