//! The TI-Messenger's specialist service. This crate is a program: its interface is the `tim-proxy` command.
//!
//! Each group of modules below uses only those after it, and no program uses another.

// Settings, and what puts the parts together.
mod cli;
mod config;

// The programs.
mod proxy;
mod push;
mod registration;
mod sandbox;

// What they share.
mod allocator;
mod clock;
mod files;
mod http;
mod matrix;
mod pki;
mod store;
mod telemetry;
mod ti;

#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;
#[cfg(test)]
mod testing;

/// Runs the `tim-proxy` command with this process's arguments and environment.
pub fn main() -> std::process::ExitCode {
    allocator::avoid_huge_pages();
    cli::main()
}
