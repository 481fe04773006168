//! Noticing what was lost, and getting it again.
//!
//! | File | Job |
//! |---|---|
//! | `gaps` | Notices a gap, when a rumor or a beacon shows that something before it exists |
//! | `requests` | Asks for each gap: when, and of whom |
//! | `timing` | Measures how long an answer takes, and how long a parent deserves |
//! | `reorder` | Measures how late a stripe may be without being lost |
//! | `waiting` | Keeps the requests for rumors that this node lacks too |
//! | `answer` | Answers other members' requests |

mod answer;
mod gaps;
mod reorder;
mod requests;
mod timing;
mod waiting;

pub(super) use answer::{Answering, answer};
pub(super) use gaps::{Gaps, Sighting};
pub(super) use requests::{Asking, Requests};
pub(super) use waiting::Waiting;
