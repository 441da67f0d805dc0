//! What a rank needs of memory, and which of its matrices go to disk when it has less.

use crate::linalg::packed::triangle;
use crate::mascon::prior::{Matrices, PriorMemory, Sizes};
use crate::run::{Monitor, ScratchBudget, ScratchFile, Share};

/// The program, MPI's buffers and small tables.
const BASE_BYTES: usize = 120 << 20;
/// The simulated truth, the forward model and GAD.
const INPUT_FIELDS: usize = 3;

pub struct MemoryNeeds {
    epochs: usize,
    /// What cannot go to disk.
    fixed: usize,
    normals: Matrices,
    prior: PriorMemory,
}

pub struct Budgets {
    pub normals: ScratchBudget,
    pub factors: ScratchBudget,
}

impl MemoryNeeds {
    pub fn new(sizes: &Sizes, prior: PriorMemory, bytes_to_read: usize) -> Self {
        // The reading is over before the set-up starts.
        let fixed = BASE_BYTES
            + 8 * sizes.cells * sizes.own_epochs * INPUT_FIELDS
            + prior.held
            + bytes_to_read.max(prior.set_up);
        let normals = Matrices { count: sizes.full_matrices, bytes_each: 8 * triangle(sizes.coefficients) };
        Self { epochs: sizes.own_epochs, fixed, normals, prior }
    }

    pub fn share(&self) -> Share {
        let spillable =
            [self.normals, self.prior.factors].iter().map(|set| (set.count * set.bytes_each) as u64).sum();
        Share { items: self.epochs, memory_bytes: self.fixed as u64 + spillable, spillable_bytes: spillable }
    }

    pub fn shared_bytes(&self) -> u64 {
        self.prior.shared as u64
    }

    /// The factors that are likely to be needed get memory before the normals do, since each is read twice an
    /// iteration. Any others get what the normals leave.
    pub fn budgets(&self, monitor: &Monitor) -> Budgets {
        let mut left =
            usize::try_from(monitor.memory_per_rank()).unwrap_or(usize::MAX).saturating_sub(self.fixed);
        let mut take = |count: usize, matrices: Matrices| {
            let taken = count.min(left / matrices.bytes_each);
            left -= taken * matrices.bytes_each;
            taken
        };
        let likely = take(self.prior.likely_factors, self.prior.factors);
        let normals = take(self.normals.count, self.normals);
        let spilled = self.prior.likely_factors - likely + self.normals.count - normals;
        let factors = likely + take(usize::MAX, self.prior.factors);
        let [factors, normals] = [factors, normals].map(|records_in_memory| ScratchBudget {
            records_in_memory,
            file: ScratchFile::Temporary(monitor.scratch().into()),
        });
        if spilled > 0 {
            let folder = monitor.scratch().display();
            tracing::info!(
                "{spilled} of this rank's matrices do not fit in memory, and stream from {folder}"
            );
        }
        Budgets { normals, factors }
    }
}
