//! The only importer of `mpi`: partition, collectives, failure and signals.
