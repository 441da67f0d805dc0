//! The few messages from which the collectives are built.

use std::time::Duration;

/// No message is longer. MPI libraries overflow 32-bit byte counts at 2 GiB even when the count of
/// elements is legal. Unit tests use a tiny limit, so that they exercise the splitting.
pub const MESSAGE_BYTES: usize = if cfg!(test) { 1 << 12 } else { 1 << 28 };

#[derive(Clone, Copy, Debug)]
pub enum Reduction {
    Sum,
    Max,
}

/// What a trace cannot see for itself.
pub enum Mark<'a> {
    /// The phase of this name begins.
    Phase(&'a str),
    /// So many of the bytes that the rank has written since its last message went to no file.
    Discarded(u64),
}

/// A message without a body, which its receiver need not expect. See `takeover`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Notice {
    Request,
    Offer,
    Refusal,
}

/// Both ends know the length of every message, which is at most `MESSAGE_BYTES`.
pub trait Transport: Send + Sync {
    /// Names the collective that this rank begins. Many collectives are made of the same messages, so the
    /// transport of the unit tests compares these names between the ranks. The others send nothing.
    fn enter(&self, _collective: &'static str) {}
    /// Only the transport that keeps a trace heeds it.
    fn mark(&self, _mark: Mark) {}
    fn broadcast(&self, bytes: &mut [u8], from: usize);
    fn reduce(&self, values: &mut [f64], reduction: Reduction);
    /// Fills `all` with every rank's `own`, whose lengths are `lengths`.
    fn all_gather(&self, own: &[u8], all: &mut [u8], lengths: &[usize]);
    /// Sends and receives at once, so that two ranks may send to each other.
    fn send_receive(&self, outgoing: Option<(usize, &[u8])>, incoming: Option<(usize, &mut [u8])>);
    /// A transport with one rank has no use for notices. Nor has a trace, since its replay could not decide anew who
    /// is done first.
    fn carries_notices(&self) -> bool {
        false
    }
    /// Returns at once. The notice must be taken before the run ends.
    fn notify(&self, _to: usize, _notice: Notice) {
        unreachable!("this transport carries no notices")
    }
    /// The next notice that has come, with its sender. It does not wait.
    fn take_notice(&self) -> Option<(usize, Notice)> {
        None
    }
    /// Waits until every rank has come to its end, whatever messages are still under way.
    /// False if `patience` ran out first.
    fn meet_at_end(&self, patience: Option<Duration>) -> bool;
}

/// The transport of a run with one rank.
pub struct Alone;

impl Transport for Alone {
    fn broadcast(&self, _: &mut [u8], _: usize) {}

    fn reduce(&self, _: &mut [f64], _: Reduction) {}

    fn all_gather(&self, own: &[u8], all: &mut [u8], _: &[usize]) {
        all.copy_from_slice(own);
    }

    fn send_receive(&self, outgoing: Option<(usize, &[u8])>, incoming: Option<(usize, &mut [u8])>) {
        match (outgoing, incoming) {
            (Some((_, sent)), Some((_, received))) => received.copy_from_slice(sent),
            (None, None) => {}
            _ => panic!("a lone rank has no partner"),
        }
    }

    fn meet_at_end(&self, _: Option<Duration>) -> bool {
        true
    }
}
