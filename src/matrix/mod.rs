//! Knowledge of the Matrix protocol and of how homeservers read it. No I/O.

pub mod endpoint;
pub mod error;
pub mod invite;
pub mod json;
pub mod names;
pub mod path;
pub mod room;
pub mod signing;
pub mod version;
pub mod x_matrix;
