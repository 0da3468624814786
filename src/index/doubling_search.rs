//! Finding the length of a run that is probably short.
//!
//! A binary search takes many steps even if the answer is 1, and starts far from it, where memory
//! is not in the cache. A search whose steps double from 1 stays near the start.

/// Returns the greatest distance up to `most` that passes a test, or 0 if none does. The distances
/// that pass must be all those from 1 up to that one. It takes O(log distance) tests.
#[inline(always)]
pub(crate) fn farthest_passing(most: usize, passes: impl Fn(usize) -> bool) -> usize {
    let passes = |distance: usize| distance <= most && passes(distance);
    let mut farthest = 0;
    let mut step = 1;
    while passes(farthest + step) {
        farthest += step;
        step *= 2;
    }
    while step > 1 {
        step /= 2;
        farthest += if passes(farthest + step) { step } else { 0 };
    }
    farthest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_end_of_any_run_is_found_with_no_test_out_of_range() {
        for most in 0..40 {
            for run in 0..=most {
                let passes = |distance| {
                    assert!((1..=most).contains(&distance));
                    distance <= run
                };
                assert_eq!(farthest_passing(most, passes), run);
            }
        }
    }
}
