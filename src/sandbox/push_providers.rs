//! No stand-in yet.
