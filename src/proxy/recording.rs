//! The proxy's operations, for the operating data.
