//! The signals that end a service.

use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Signals([Signal; 2]);

impl Signals {
    /// From here on, they no longer end the process by themselves.
    pub fn catch() -> std::io::Result<Self> {
        // With SIGXFSZ caught, a write beyond the file size limit fails like one to a full disk.
        _ = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn stop(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}
