//! The rules, without I/O: facts in, a verdict out. `gate` gathers the facts.

pub mod access;
pub mod invite;
mod judge;
pub mod permission;
pub mod push;
pub mod room;
mod rule;

pub use judge::{Denial, Judge, Mode, Refusal, Verdict};
pub use rule::{Profile, Rule};

use crate::matrix::error::MatrixError;

fn require(holds: bool, refusal: impl FnOnce() -> MatrixError) -> Verdict {
    if holds { Ok(()) } else { Err(refusal().into()) }
}
