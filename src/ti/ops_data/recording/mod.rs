//! An operation's way from the request to the database: memory, then the spool on disk, then the intake.

pub mod courier;
pub mod destination;
mod figures;
pub mod recorder;
pub mod spool;
