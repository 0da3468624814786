//! Lets one binary use the widest vector instructions of whatever processor it runs on.
//!
//! A hot loop is compiled once for each instruction set, and a [`SimdLevel`] chooses among the
//! copies at run time. The module also has the prefetch hints, which are the crate's only `unsafe`
//! code.

use fearless_simd::{Level, dispatch};

/// A set of vector instructions that this processor has, or none.
///
/// Kernels take it as an argument, so that tests and benchmarks can run them on every set.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SimdLevel(Option<Level>);

impl SimdLevel {
    /// No vector instructions beyond those that the compiler assumes of every processor.
    pub(crate) const SCALAR: Self = Self(None);

    /// Returns the widest set on this processor. The x86 sets before AVX2 cannot compress (pack the
    /// chosen lanes of a vector together), so they count as none.
    pub(crate) fn best() -> Self {
        let level = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let useful = level.as_avx2().is_some();
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let useful = !level.is_fallback();
        Self(useful.then_some(level))
    }

    /// Returns every set that this processor can run, scalar first and widest last.
    #[cfg(any(test, feature = "_bench"))]
    pub(crate) fn all() -> Vec<Self> {
        let mut all = vec![Self::SCALAR, Self::best()];
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        all.insert(1, Self(Level::new().as_avx2().map(Level::Avx2)));
        all.dedup_by_key(|simd_level| simd_level.name());
        all
    }

    /// Returns the set to dispatch on, or `None` if the caller should take its scalar path.
    pub(crate) fn level(self) -> Option<Level> {
        self.0
    }

    /// Returns the set to dispatch on, for code that has no scalar path. In place of none, it gives
    /// the instructions that every processor of this architecture has.
    pub(crate) fn level_or_baseline(self) -> Level {
        self.0.unwrap_or(Level::baseline())
    }

    /// The set's name, in lower case.
    pub(crate) fn name(self) -> &'static str {
        match self.0 {
            None => "scalar",
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Some(Level::Avx512(_)) => "avx512",
            #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
            Some(Level::Avx2(_)) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Some(Level::Neon(_)) => "neon",
            Some(_) => "simd128",
        }
    }

    /// Runs plain loops, compiled for these instructions.
    ///
    /// `work` must be `#[inline(always)]`, since only code that is inlined here is compiled for
    /// them.
    #[inline(always)]
    pub(crate) fn run<R>(self, work: impl FnOnce() -> R) -> R {
        match self.0 {
            Some(level) => dispatch!(level, _simd => work()),
            None => work(),
        }
    }
}

/// Starts loading `values[at]` into the cache. It is only a hint, so `at` may be out of bounds. It
/// does nothing on processors other than x86-64.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], at: usize) {
    #[cfg(target_arch = "x86_64")]
    #[allow(unsafe_code)]
    // SAFETY: every x86-64 has SSE, and a prefetch neither reads nor faults, at any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(values.as_ptr().wrapping_add(at).cast());
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (values, at);
}

/// Does [`prefetch`] for every cache line of `values`. A `T` must take from 1 to 64 bytes.
#[inline(always)]
pub(crate) fn prefetch_all<T>(values: &[T]) {
    const CACHE_LINE_BYTES: usize = 64;
    for at in (0..values.len()).step_by(CACHE_LINE_BYTES / size_of::<T>()) {
        prefetch(values, at);
    }
    // The slice need not start where a line does, so its end may lie in one more line.
    prefetch(values, values.len().saturating_sub(1));
}
