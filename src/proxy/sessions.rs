//! Blocks and logouts that hold at once.
