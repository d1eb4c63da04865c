//! The TI-Messenger's messenger proxy. This crate is a program: its interface is the `tim-proxy` command.
//!
//! A request comes in through `server`, is classified by `matrix`, has its facts gathered by `gate`, is decided by
//! `policy`, and is forwarded by `proxy`.

#![forbid(unsafe_code)]

mod api;
mod cli;
mod clock;
mod config;
mod directory;
mod federation;
#[cfg(fuzzing)]
pub mod fuzzing;
#[cfg(all(test, not(fuzzing)))]
mod fuzzing;
mod gate;
mod homeserver;
mod http1;
mod matrix;
mod net;
mod offload;
mod pki;
mod policy;
mod proxy;
mod registration;
mod sandbox;
mod server;
mod store;
mod sweep;
mod telemetry;
#[cfg(test)]
mod testing;
mod trust;

/// Runs the `tim-proxy` command with this process's arguments and environment.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
