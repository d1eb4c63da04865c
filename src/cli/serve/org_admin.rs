//! Nothing to put together yet.
