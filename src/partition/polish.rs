//! Moves each cut of one coordinate to the best place that can be found between its neighbors.
//!
//! A guarantee of 1+ε lets a cut lie well off a change of regime. Polishing puts it on the change,
//! and never makes a partition worse.

use super::Objective;
use super::line::{Cuts, Line};

/// The number of evenly spaced places that are tried at once for a cut.
const PROBES: usize = 16;
/// The most passes over the cuts. Moving one cut can make room to improve its neighbors.
const SWEEPS: usize = 3;

/// Returns the cuts of as many buckets, with a loss that is no greater.
pub(super) fn polish(line: &Line, objective: Objective, mut cuts: Cuts) -> Cuts {
    for _ in 0..SWEEPS {
        let before = cuts.clone();
        for at in 1..cuts.len() - 1 {
            cuts[at] = best_between(line, objective, cuts[at - 1], cuts[at], cuts[at + 1]);
        }
        if cuts == before {
            break;
        }
    }
    cuts
}

/// Returns the best place that it finds for `cut`, between the cuts `from` and `to`.
///
/// It probes a window of places, and narrows the window to the surroundings of the best probe,
/// until it has tried every place in the window. So it can miss a narrow dip in the loss.
fn best_between(line: &Line, objective: Objective, from: usize, cut: usize, to: usize) -> usize {
    let mut best = cut;
    let mut window = line.split_places(from, to);
    loop {
        let step = window.len().div_ceil(PROBES).max(1);
        // The best place so far comes first, so that it wins a tie.
        let probes: Vec<usize> = [best].into_iter().chain(window.clone().step_by(step)).collect();
        let costs = line.costs(probes.iter().flat_map(|&probe| [(from, probe), (probe, to)]));
        let losses = costs.chunks(2).map(|pair| objective.pair_loss(pair[0], pair[1]));
        if let Some((_, probe)) = losses.zip(probes).min_by(|(a, _), (b, _)| a.total_cmp(b)) {
            best = probe;
        }
        if step == 1 {
            return best;
        }
        let start = window.start.max((best + 1).saturating_sub(step));
        let end = window.end.min(best + step);
        window = start..end;
    }
}
