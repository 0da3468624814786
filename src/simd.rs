//! The vector instructions in use, chosen once at run time.

use fearless_simd::{Level, dispatch};

/// A set of vector instructions that this processor has, or none.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SimdLevel(Option<Level>);

impl SimdLevel {
    pub(crate) const SCALAR: Self = Self(None);

    /// The widest set on this processor. Older x86 sets cannot compress, so they count as none.
    pub(crate) fn best() -> Self {
        let level = Level::new();
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        let useful = level.as_avx2().is_some();
        #[cfg(not(any(target_arch = "x86", target_arch = "x86_64")))]
        let useful = !level.is_fallback();
        Self(useful.then_some(level))
    }

    /// Every set that this processor can run, scalar first.
    #[cfg(any(test, feature = "_bench"))]
    pub(crate) fn all() -> Vec<Self> {
        let mut all = vec![Self::SCALAR, Self::best()];
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        all.insert(1, Self(Level::new().as_avx2().map(Level::Avx2)));
        all.dedup_by_key(|simd_level| simd_level.name());
        all
    }

    pub(crate) fn level(self) -> Option<Level> {
        self.0
    }

    /// For code that is written with vectors only: with none, it gets those of every processor.
    pub(crate) fn level_or_baseline(self) -> Level {
        self.0.unwrap_or(Level::baseline())
    }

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

    /// Runs plain loops compiled for these instructions. `work` must be `#[inline(always)]`.
    #[inline(always)]
    pub(crate) fn run<R>(self, work: impl FnOnce() -> R) -> R {
        match self.0 {
            Some(level) => dispatch!(level, _simd => work()),
            None => work(),
        }
    }
}

/// Starts loading `values[at]` into the cache. It changes no result, whatever `at` is.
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

/// Starts loading all of `values` into the cache.
#[inline(always)]
pub(crate) fn prefetch_all<T>(values: &[T]) {
    for at in (0..values.len()).step_by(64 / size_of::<T>()) {
        prefetch(values, at);
    }
    prefetch(values, values.len().saturating_sub(1));
}
