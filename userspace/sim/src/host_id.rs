//! The number by which every part of the simulator refers to a machine.

/// A machine, by its position among all the scenario's nodes. The number stays the same when the
/// machine's node restarts or its address changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct HostId(pub usize);
