//! No query yet.
