//! A small job, taken through the whole course of a run.
