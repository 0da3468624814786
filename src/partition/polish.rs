//! Moving each cut to the best place that can be found between its neighbors.
//!
//! A guarantee of 1+ε lets a cut lie well off a change of regime. This puts it on the change, and
//! never makes a partition worse.

use super::Objective;
use super::line::{Cuts, Line};

/// Places that are tried at once. The search then closes in on the best of them.
const PROBES: usize = 16;
const SWEEPS: usize = 3;

pub(super) fn polish(line: &Line, objective: Objective, mut cuts: Cuts) -> Cuts {
    for _ in 0..SWEEPS {
        let before = cuts.clone();
        for at in 1..cuts.len() - 1 {
            cuts[at] = best_between(line, objective, [cuts[at - 1], cuts[at], cuts[at + 1]]);
        }
        if cuts == before {
            break;
        }
    }
    cuts
}

fn best_between(line: &Line, objective: Objective, [from, mut best, to]: [usize; 3]) -> usize {
    let mut window = line.inside(from, to);
    loop {
        let step = window.len().div_ceil(PROBES).max(1);
        // The cut as it is comes first, so that it wins a tie.
        let probes: Vec<usize> = [best].into_iter().chain(window.clone().step_by(step)).collect();
        let costs = line.costs(probes.iter().flat_map(|&cut| [(from, cut), (cut, to)]));
        let losses = costs.chunks(2).map(|pair| objective.of_pair(pair[0], pair[1])).zip(probes);
        best = losses.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(best, |(_, cut)| cut);
        if step == 1 {
            return best;
        }
        window = window.start.max((best + 1).saturating_sub(step))..window.end.min(best + step);
    }
}
