//! From a local publisher's messages to rumors.
//!
//! | File | Job |
//! |---|---|
//! | `publisher` | One publisher's state, from its first message until its members have the last |
//! | `packing` | Packing small messages into a rumor, and cutting a large one into parts |
//! | `linger` | How long a rumor and its copies wait for company |
//! | `run` | When a new run starts, and how large its rumors may be |
//! | `window` | Flow control: how much may be outstanding |
//! | `outflow` | When a stored rumor may leave, and with what parity |
//! | `backlog` | The rumors that wait for that, and shedding them |
//! | `shaper` | The choice of shape, and dealing rumors to stripes |

mod backlog;
mod linger;
mod outflow;
mod packing;
mod publisher;
mod run;
mod shaper;
mod window;

pub(super) use outflow::{Departure, Outflow, Progress};
pub(super) use packing::{OpenRumor, Parts};
pub(super) use publisher::Publisher;
