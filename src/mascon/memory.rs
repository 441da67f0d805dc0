//! What a rank needs of memory, and which of its matrices go to disk when it has less.

use std::ops::Range;
use std::path::Path;

use super::constraint::root_bytes;
use super::job::Mascon;
use super::sampling;
use super::share::FIELDS_PER_BATCH;
use super::solver::gram_bytes;
use super::source::Origin;
use super::store::Room;
use crate::linalg::packed::triangle;
use crate::linalg::single_factor::{Workspace, factor_length};
use crate::run::Share;

/// The program, MPI's buffers and small tables.
const BASE_BYTES: usize = 120 << 20;

/// A number of matrices of one size in bytes.
#[derive(Clone, Copy)]
struct Matrices(usize, usize);

pub struct Needs {
    epochs: usize,
    /// What cannot go to disk.
    fixed: usize,
    normals: Matrices,
    factors: Matrices,
}

impl Needs {
    pub fn of(job: &Mascon, own: Range<usize>, threads: usize) -> Self {
        let (size, cells, epochs) = (job.source.degrees.count(), job.layout.grid.cell_count(), own.len());
        let (samples, variants) = (job.config.uncertainty.samples, job.patterns.len());
        let (matrix, factor) = (8 * triangle(size), 4 * factor_length(size));
        let (normals, factors, input) = match &job.source.origin {
            Origin::Fields(source) => {
                let mut stand_ins = source.stand_ins[own].to_vec();
                stand_ins.sort_unstable();
                stand_ins.dedup();
                (0, stand_ins.len(), 4 * 8 * size * job.source.spans.len())
            }
            Origin::Normals(source) => {
                (epochs, epochs, threads.min(epochs) * source.set.bytes_to_read() as usize + 3 * matrix)
            }
            Origin::Simulated(_) => (epochs, epochs, matrix),
        };
        let together = |count: usize| sampling::batches(count).first().map_or(0, Range::len);
        // Four vectors for each system in the solver; the results; the truth, the model and GAD.
        let fields = epochs
            * (4 * together(samples).max(together(job.loads.len())).max(2) + variants * (samples + 1) + 3);
        let passing = 8 * FIELDS_PER_BATCH * threads * 8 * (cells + size);
        let factoring = threads.min(factors) * (Workspace::bytes(size) + factor + normals.min(1) * matrix);
        let drawing = match samples {
            0 => 0,
            _ => root_bytes(&job.patterns[0].tiles).max(threads.min(normals) * 2 * matrix),
        };
        // Reading, set-up, factoring and drawing come one after another.
        let stage = [input, gram_bytes(size).0, factoring, drawing].into_iter().max().unwrap_or(0);
        let fixed = BASE_BYTES + 8 * cells * fields + passing + stage;
        Self { epochs, fixed, normals: Matrices(normals, matrix), factors: Matrices(factors, factor) }
    }

    pub fn share(&self) -> Share {
        let spillable =
            [self.normals, self.factors].iter().map(|Matrices(count, bytes)| (count * bytes) as u64).sum();
        Share { items: self.epochs, memory_bytes: self.fixed as u64 + spillable, spillable_bytes: spillable }
    }

    /// The room for the normals, and that for the factors. These come first: each is read twice an iteration.
    pub fn rooms(&self, budget: u64, folder: &Path) -> (Room, Room) {
        let mut left = usize::try_from(budget).unwrap_or(usize::MAX).saturating_sub(self.fixed);
        let [factors, normals] = [self.factors, self.normals].map(|Matrices(count, bytes)| {
            let held = count.min(left / bytes);
            left -= held * bytes;
            Room { held, folder: folder.into() }
        });
        let spilled = self.normals.0 - normals.held + self.factors.0 - factors.held;
        if spilled > 0 {
            tracing::info!(
                "{spilled} of this rank's matrices do not fit in memory, and stream from {}",
                folder.display()
            );
        }
        (normals, factors)
    }
}

/// What the ranks of a node hold once between them.
pub fn shared_bytes(job: &Mascon) -> u64 {
    let constraint = job.patterns.iter().map(|pattern| 8 * pattern.stored_values()).max().unwrap_or(0);
    (constraint + gram_bytes(job.source.degrees.count()).1) as u64
}
