//! Local stand-ins for the outside parties, for trials. Nothing else in the program knows of them.

pub mod authority;
pub mod directory;
