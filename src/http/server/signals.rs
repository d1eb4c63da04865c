//! The signals that end a service, and the one that renews its secrets.

use tokio::signal::unix::{Signal, SignalKind, signal};

pub struct Signals([Signal; 2]);

impl Signals {
    /// From here on, they no longer end the process by themselves.
    pub fn catch() -> std::io::Result<Self> {
        // With SIGXFSZ caught, a write beyond the file size limit fails like one to a full disk.
        _ = signal(SignalKind::from_raw(libc::SIGXFSZ))?;
        let mut hangups = signal(SignalKind::hangup())?;
        tokio::spawn(async move {
            while hangups.recv().await.is_some() {
                crate::files::Secret::read_all_again();
            }
        });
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
